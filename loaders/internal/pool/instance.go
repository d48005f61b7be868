package pool

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ringfill/ringfill/loaders/internal/session"
)

// helloTimeout is how long an instance has to start and say hello.
const helloTimeout = 10 * time.Second

var errStopped = errors.New("the instance was stopped")

// lane says which jobs an instance takes.
type lane uint8

const (
	shared  lane = iota // any job, for as long as it lives
	apart               // only those that it has; it ends with them
	convict             // one convicted key
)

// instance is one running copy of the loader. It is guarded by pool.mu.
type instance struct {
	session *session.Session
	process Process // nil until it has started
	lane    lane
	calls   map[*job]*session.Call

	alone bool // it was started for a single job, so its troubles are that job's
	quiet bool // Open reports it if it fails to start

	lagging bool      // new jobs would have to wait
	stalled bool      // it has stopped taking frames
	doubtAt time.Time // when the load left on it gets a second opinion; zero for never

	used      bool // since the watcher last looked
	idleSince time.Time
}

func (in *instance) busy() time.Duration {
	if in.process == nil {
		return 0
	}
	return in.process.Busy()
}

// start adds an instance, which can be given jobs at once. It needs p.mu held.
func (p *pool) start(l lane) *instance {
	in := &instance{
		session: session.New(p.env, p.log),
		lane:    l,
		calls:   make(map[*job]*session.Call),
		used:    true,
	}
	p.instances = append(p.instances, in)
	p.workers.Go(func() { p.supervise(in) })
	return in
}

// supervise follows an instance from its start to its end.
func (p *pool) supervise(in *instance) {
	s := in.session
	timeout := time.AfterFunc(helloTimeout, func() {
		if !s.State().Greeted {
			s.Fail(fmt.Errorf("the loader did not call sdk.Serve within %v of starting", helloTimeout))
		}
	})
	defer timeout.Stop()

	process, err := p.runtime.Start(s.Context(), s)
	if err != nil {
		s.Fail(err)
	} else {
		defer process.Kill()
		p.mu.Lock()
		in.process = process
		p.mu.Unlock()
	}

	select {
	case <-s.Greeted():
		p.mu.Lock()
		p.startErr = nil
		p.mu.Unlock()
	case <-s.Done():
	}
	<-s.Done()

	p.mu.Lock()
	defer p.mu.Unlock()
	if slices.Contains(p.instances, in) {
		p.stop(in)
		p.crashed(in, s.Err())
		p.rouse()
	}
}

// stop ends an instance and leaves its jobs to the caller. It needs p.mu held.
func (p *pool) stop(in *instance) {
	in.session.Fail(errStopped)
	p.instances = slices.DeleteFunc(p.instances, func(other *instance) bool { return other == in })
}
