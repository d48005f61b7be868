package pool

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/loaders/internal/session"
)

// job is a task that a caller waits for. It is guarded by pool.mu.
type job struct {
	task      *session.Task
	serial    uint64
	on        []*instance // none while it waits, two while it gets a second opinion
	incidents int         // crashes and stalls that it has been present at

	finished bool
	done     chan struct{} // closed once value and err are set
	value    cache.Value
	err      error
}

func (p *pool) do(ctx context.Context, task *session.Task) (cache.Value, error) {
	defer task.End()
	if err := ctx.Err(); err != nil {
		return cache.Value{}, err
	}
	j := &job{task: task, done: make(chan struct{})}
	if err := p.submit(j); err != nil {
		return cache.Value{}, err
	}
	select {
	case <-j.done:
	case <-ctx.Done():
		p.giveUp(j, ctx.Err())
	}
	return j.value, j.err
}

func (p *pool) submit(j *job) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return errClosed
	}
	p.jobs++
	p.serial++
	j.serial = p.serial
	if j.task.Repeatable() && p.convicts.has(j.task.Key()) {
		p.place(convict, j)
	} else {
		p.place(shared, j)
	}
	if p.dozing {
		p.dozing = false
		p.rouse()
	}
	return nil
}

func (p *pool) giveUp(j *job, cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	stalled := slices.ContainsFunc(j.on, func(in *instance) bool { return in.stalled })
	if stalled && j.task.Repeatable() && errors.Is(cause, context.DeadlineExceeded) {
		p.convicts.add(j.task.Key())
		p.siegeUntil = time.Now().Add(p.env.Timeout)
	}
	p.interrupt(j, cause)
}

// assign gives the job to an instance. It and all that follows need p.mu held.
func (p *pool) assign(j *job, in *instance) {
	j.on = append(j.on, in)
	in.calls[j] = in.session.Begin(j.task, func(v cache.Value, err error) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.failures = 0
		// An answer that only says that time ran out clears nobody.
		if j.task.Repeatable() && !errors.Is(err, context.DeadlineExceeded) {
			p.convicts.remove(j.task.Key())
		}
		p.finish(j, v, err)
	})
}

// recall takes the job away from an instance, and reports whether that had seen it.
func (p *pool) recall(j *job, in *instance) (seen bool) {
	seen = in.calls[j].Abandon()
	delete(in.calls, j)
	j.on = slices.DeleteFunc(j.on, func(other *instance) bool { return other == in })
	in.used = true
	return seen
}

// interrupt fails a job that no instance has answered.
func (p *pool) interrupt(j *job, cause error) {
	seen := false
	for len(j.on) > 0 {
		seen = p.recall(j, j.on[0]) || seen
	}
	if seen {
		cause = j.task.Interrupted(cause)
	}
	p.finish(j, cache.Value{}, cause)
}

func (p *pool) finish(j *job, v cache.Value, err error) {
	if j.finished {
		return
	}
	for len(j.on) > 0 {
		p.recall(j, j.on[0])
	}
	j.finished, j.value, j.err = true, v, err
	close(j.done)
	p.jobs--
}
