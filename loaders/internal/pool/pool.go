// Package pool runs a loader as a changing set of instances, wasm or native,
// so that one bad key costs no other key its answer.
//
// Loads share an instance, and more are started when it lags. When an instance
// crashes or stalls, the loads that it never saw go to another, and the ones
// that it had started are run again: the likeliest culprit alone, the others in
// ever smaller groups for as long as trouble follows them. A key that fails
// with an instance to itself is convicted, and from then on runs alone until it
// is answered. A store or a listing is never run twice.
//
// placement.go decides where a job goes, incident.go what follows a crash or a
// stall, and watch.go notices stalls, lag and idleness.
package pool

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/guestlog"
	"github.com/ringfill/ringfill/loaders/internal/session"
)

// Runtime says how to run one kind of loader.
type Runtime struct {
	// Parallel is how many instances may share the ordinary loads.
	Parallel int
	// Start starts an instance and carries frames between it and s, calling
	// s.Fail when it dies. The context ends when the session does.
	Start func(ctx context.Context, s *session.Session) (Process, error)
}

// Process is a running instance.
type Process interface {
	// Kill is called once, after the session has ended, and returns when the
	// instance is gone.
	Kill()
	// Busy returns how long the instance has gone without looking for a
	// frame, or zero if computing does not keep it from looking.
	Busy() time.Duration
	// Memory returns the bytes that the instance holds, or zero if unknown.
	Memory() int64
}

var errClosed = fmt.Errorf("the loader was stopped: %w", cache.ErrClosed)

type pool struct {
	env       backend.Env
	runtime   Runtime
	log       *guestlog.Log
	abilities backend.Abilities

	wake    chan struct{} // rouses the watcher
	workers sync.WaitGroup

	mu        sync.Mutex // taken before any session's lock
	closed    bool
	instances []*instance // oldest first
	waiting   []batch     // jobs for which there is no instance yet
	jobs      int         // unfinished
	serial    uint64      // of the latest job
	dozing    bool        // the watcher is on its slow beat
	convicts  convicts
	// siegeUntil is how long the pool expects more loads that never end. Until
	// then it gives up on a computing instance sooner, and evicts at once.
	siegeUntil time.Time

	failures   int       // instances lost in a row, with no answer in between
	startAfter time.Time // the end of the backoff
	startErr   error     // set while instances fail to start
	restarts   uint64
	lastError  string
}

// Open starts a first instance and returns once it has said hello.
func Open(ctx context.Context, env backend.Env, rt Runtime) (backend.Backend, error) {
	p := &pool{env: env, runtime: rt, log: guestlog.New(env.Logger), wake: make(chan struct{}, 1)}
	p.mu.Lock()
	first := p.start(shared)
	first.quiet = true
	p.mu.Unlock()

	var err error
	select {
	case <-first.session.Greeted():
	case <-first.session.Done():
		err = first.session.Err()
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		_ = p.Close()
		return nil, err
	}
	p.abilities = first.session.Abilities()
	p.workers.Go(p.watch)
	return p, nil
}

func (p *pool) Get(ctx context.Context, key string) (cache.Value, error) {
	return p.do(ctx, session.NewLoad(ctx, key))
}

func (p *pool) Store(ctx context.Context, key string, v cache.Value) error {
	if !p.abilities.Store {
		return errors.New("the loader does not implement sdk.Storer")
	}
	if size := int64(len(v.Data)); size > p.env.MaxValue {
		return fmt.Errorf("%w: the value has %d bytes, and max_value is %d", cache.ErrTooLarge, size, p.env.MaxValue)
	}
	_, err := p.do(ctx, session.NewStore(ctx, key, v))
	return err
}

func (p *pool) ListKeys(ctx context.Context, yield func(key string) error) error {
	if !p.abilities.List {
		return errors.New("the loader does not implement sdk.KeyLister")
	}
	task := session.NewListing(ctx, yield)
	_, err := p.do(ctx, task)
	if stopped := task.ListingErr(); stopped != nil {
		return stopped
	}
	return err
}

func (p *pool) Abilities() backend.Abilities { return p.abilities }

func (p *pool) Health() backend.Health {
	p.mu.Lock()
	defer p.mu.Unlock()
	h := backend.Health{Healthy: !p.closed && (p.startErr == nil || p.serving()), Restarts: p.restarts, LastError: p.lastError}
	for _, in := range p.instances {
		if in.process != nil {
			h.Instances++
			h.MemoryBytes += in.process.Memory()
		}
	}
	return h
}

func (p *pool) Close() error {
	p.mu.Lock()
	p.closed = true
	for len(p.instances) > 0 {
		in := p.instances[0]
		p.stop(in)
		for j := range in.calls {
			p.interrupt(j, errClosed)
		}
	}
	for _, b := range p.waiting {
		for _, j := range b.jobs {
			p.interrupt(j, errClosed)
		}
	}
	p.waiting = nil
	p.mu.Unlock()

	p.rouse()
	p.workers.Wait()
	return nil
}
