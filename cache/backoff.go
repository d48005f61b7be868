package cache

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	tripAfter     = 10 // failures in a row before the origin is spared
	firstPause    = 50 * time.Millisecond
	longestPause  = time.Second
	patience      = 200 * time.Millisecond // how long a load waits for a probe's verdict
	maxFailedKeys = 1024
)

// A backoff spares an origin that keeps failing: it lets one probe through per
// pause, doubles the pause each time, and ends with the first success.
//
// A few bad keys are not a bad origin. Other keys load freely until tripAfter
// different keys have failed, and even then they have probes of their own, so
// that asking for bad keys in a loop cannot keep the good ones out.
type backoff struct {
	failures atomic.Int64 // in a row; written under mu

	mu        sync.Mutex
	failed    map[uint64]bool // hashes of the keys that failed
	retries   pacer           // probes with those keys
	others    pacer           // probes with other keys
	cause     error
	recovered chan struct{} // closed by the next success
}

type pacer struct {
	next  time.Time
	pause time.Duration
}

// claim takes the next probe if it is due within wait, and returns its time.
func (p *pacer) claim(now time.Time, wait time.Duration) (at time.Time, ok bool) {
	if p.next.Sub(now) > wait {
		return at, false
	}
	if at = p.next; at.Before(now) {
		at = now
	}
	p.pause = min(longestPause, max(firstPause, 2*p.pause))
	p.next = at.Add(p.pause)
	return at, true
}

func (b *backoff) tripped() bool { return b.failures.Load() >= tripAfter }

// admit returns nil if the load may go to the origin. A caller with a stale
// value to fall back on is never kept waiting.
func (b *backoff) admit(ctx context.Context, key uint64, hasStale func() bool) error {
	if !b.tripped() {
		return nil
	}
	wait := patience
	if hasStale() {
		wait = 0
	}

	b.mu.Lock()
	failedBefore := b.failed[key]
	if !b.tripped() || !failedBefore && len(b.failed) < tripAfter {
		b.mu.Unlock()
		return nil
	}
	pacer := &b.others
	if failedBefore {
		pacer = &b.retries
	}
	now := time.Now()
	at, probe := pacer.claim(now, wait)
	if probe {
		wait = at.Sub(now)
	} else if lastProbe := pacer.next.Add(-pacer.pause); failedBefore || now.Sub(lastProbe) > patience {
		wait = 0 // no verdict is on its way
	}
	recovered, cause := b.recovered, b.cause
	b.mu.Unlock()

	if wait > 0 {
		select {
		case <-recovered:
			return nil
		case <-ctx.Done():
			probe = false
		case <-time.After(wait):
		}
	}
	if probe {
		return nil
	}
	return fmt.Errorf("%w %d times in a row, so this load was not tried", cause, b.failures.Load())
}

// record notes how a load ended.
func (b *backoff) record(key uint64, err error, log *slog.Logger) {
	if errors.Is(err, ErrOverloaded) || errors.Is(err, ErrClosed) {
		return // says nothing of the origin
	}
	answered := err == nil || errors.Is(err, ErrNotFound) || errors.Is(err, ErrTooLarge)
	if answered && b.failures.Load() == 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if answered {
		if b.tripped() {
			log.Info("loads succeed again")
			close(b.recovered)
		}
		b.failures.Store(0)
		b.failed, b.retries, b.others = nil, pacer{}, pacer{}
		return
	}
	if b.failed == nil {
		b.failed = make(map[uint64]bool)
	}
	if len(b.failed) < maxFailedKeys {
		b.failed[key] = true
	}
	b.cause = ErrLoadFailed
	if errors.Is(err, ErrTimeout) {
		b.cause = ErrTimeout
	}
	if b.failures.Add(1) == tripAfter {
		log.Warn("loads keep failing; backing off", slog.Int("failures", tripAfter))
		b.recovered = make(chan struct{})
	}
}
