package pool

import (
	"errors"
	"slices"
	"time"
)

const (
	// The watcher looks often while there are jobs, and seldom otherwise.
	quickBeat = 5 * time.Millisecond
	slowBeat  = time.Second

	// lagAfter is how long a job may wait for an instance before it is offered to another.
	lagAfter = 5 * time.Millisecond
	// idleAfter is how long a spare instance lives without a job.
	idleAfter = 10 * time.Second
	// overdueAfter is how long past its deadline a load may run on, before its
	// instance is replaced to be rid of it.
	overdueAfter = time.Second
)

// stallAfter is how long an instance may compute without a pause before its
// other loads are run elsewhere: short enough for several rounds of that to
// fit in the timeout, and shorter where a culprit is already being sought.
func (p *pool) stallAfter(in *instance, now time.Time) time.Duration {
	d := min(max(p.env.Timeout/25, 50*time.Millisecond), 500*time.Millisecond)
	switch {
	case now.Before(p.siegeUntil):
		return d / 4
	case in.lane != shared:
		return d / 2
	}
	return d
}

func (p *pool) rouse() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

func (p *pool) watch() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-timer.C:
		case <-p.wake:
		}
		beat, open := p.look(time.Now())
		if !open {
			return
		}
		timer.Reset(beat)
	}
}

// look makes one round of the instances, and returns when the next is due.
func (p *pool) look(now time.Time) (beat time.Duration, open bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return 0, false
	}
	active := p.jobs > 0
	for _, in := range slices.Clone(p.instances) {
		active = active || in.used
		if in.session.Err() == nil { // or else its supervisor is about to act
			p.inspect(in, now)
		}
	}
	p.admit(now)
	if p.pick() == nil && p.mayStart(shared) {
		p.start(shared)
	}

	if p.dozing = !active; active {
		return quickBeat, true
	}
	if wait := p.startAfter.Sub(now); wait > 0 {
		return min(wait, slowBeat), true
	}
	return slowBeat, true
}

func (p *pool) inspect(in *instance, now time.Time) {
	if in.used || len(in.calls) > 0 {
		in.used, in.idleSince = false, now
	}
	state, busy := in.session.State(), in.busy()
	if !state.Greeted {
		return
	}
	switch {
	case busy < p.stallAfter(in, now):
		in.stalled = false
	case !in.stalled:
		p.stall(in, now)
	case !in.doubtAt.IsZero() && now.After(in.doubtAt):
		p.secondOpinion(in)
	}

	if in.lane == shared && !in.stalled {
		in.lagging = busy >= lagAfter || state.Backlog > 0 && now.Sub(state.BacklogSince) >= lagAfter
		if in.session.Overdue(now.Add(-overdueAfter)) && p.hasRoom(apart) {
			in.lane = apart
			p.record("a loader instance is being replaced", errors.New("a load ran on past its deadline"), nil)
		} else if in.lagging && state.Backlog > 0 {
			p.spread(in, busy >= lagAfter)
		}
	}

	if len(in.calls) > 0 {
		return
	}
	switch all, stalled := p.count(shared); {
	case in.stalled:
		p.stop(in)
		p.record("a loader instance was stopped", errors.New("it was computing without a pause, for no load that is still wanted"), nil)
	case in.lane != shared, all-stalled > 1 && now.Sub(in.idleSince) >= idleAfter:
		p.stop(in)
	}
}
