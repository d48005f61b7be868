package plugin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ringfill/ringfill/loaders/internal/backend"
)

// tick is how often the watchdog looks at a plugin.
const tick = 100 * time.Millisecond

// patience is how long a plugin may be silent: short enough to rerun its loads
// within the group's timeout, and long enough for a busy machine. Nothing else
// gets through while one value is copied and sent, so huge values get more.
func patience(limits backend.Env) time.Duration {
	const bytesPerSecond = 32 << 20
	return min(max(limits.Timeout/3, time.Second), 5*time.Second) + time.Duration(limits.MaxValue/bytesPerSecond)*time.Second
}

// watch fails the session if the plugin freezes. Any message is a sign of life,
// so a ping that waits behind large values is no freeze. Silence is counted in
// ticks and not by the clock, so neither is a pause of the host itself.
func (p *process) watch(ctx context.Context, patience time.Duration) {
	quiet := make(chan struct{}, 1)
	defer close(quiet)
	p.pumps.Go(func() {
		for range quiet {
			_ = p.session.Ping(ctx) // receive notes the answer
		}
	})

	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for silence := time.Duration(0); ; {
		select {
		case <-ticker.C:
		case <-p.session.Done():
			return
		}
		if p.heard.Swap(false) {
			silence = 0
			continue
		}
		if silence += tick; silence == tick {
			select {
			case quiet <- struct{}{}:
			default:
			}
		} else if err := p.frozen(silence, patience); err != nil {
			p.session.Fail(err)
			p.runner.child.kill()
			return
		}
	}
}

func (p *process) frozen(silence, patience time.Duration) error {
	if stopped, _ := inspect(p.runner.child.process.Pid); stopped {
		return errors.New("the plugin froze: a signal stopped it")
	}
	if silence > patience {
		return fmt.Errorf("the plugin froze: it was silent for %s", silence)
	}
	return nil
}
