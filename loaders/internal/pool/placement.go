package pool

import (
	"fmt"
	"slices"
	"time"
)

// The most instances of each lane. With Runtime.Parallel and the ceiling of one
// instance, they bound the memory that a loader can take.
const (
	maxStalledShared = 4 // on top of Runtime.Parallel
	maxApart         = 16
	minConvicts      = 2 // or half of Runtime.Parallel, if that is more
)

// patience is the longest backoff that a job waits out rather than fail.
const patience = time.Second

// batch is a set of jobs that wait for an instance. Outside the shared lane
// they get one to themselves.
type batch struct {
	lane  lane
	jobs  []*job
	since time.Time
}

// place gives the jobs to an instance of the lane, now or as soon as there is
// one. Like all in this file, it needs p.mu held.
func (p *pool) place(l lane, jobs ...*job) {
	if len(jobs) > 0 && !p.tryPlace(l, jobs) {
		p.waiting = append(p.waiting, batch{lane: l, jobs: slices.Clone(jobs), since: time.Now()})
	}
}

func (p *pool) tryPlace(l lane, jobs []*job) bool {
	var in *instance
	if l == shared {
		in = p.pick()
	}
	if in == nil && p.mayStart(l) {
		in = p.start(l)
		in.alone = l != shared && len(jobs) == 1
	}
	switch {
	case in != nil:
		for _, j := range jobs {
			p.assign(j, in)
		}
	case p.startErr != nil && time.Until(p.startAfter) > patience:
		for _, j := range jobs {
			p.interrupt(j, fmt.Errorf("the loader does not start: %w", p.startErr))
		}
	default:
		return false
	}
	return true
}

// pick returns the shared instance that would start a job soonest, or nil. On
// a tie it is the oldest, so that the others fall idle when they are not needed.
func (p *pool) pick() (best *instance) {
	const starting, lagging = 1 << 20, 1 << 21 // each worse than any backlog
	bestCost := 0
	for _, in := range p.instances {
		if in.lane != shared || in.stalled {
			continue
		}
		if len(p.instances) == 1 {
			return in
		}
		state := in.session.State()
		cost := state.Backlog
		switch {
		case in.lagging:
			cost += lagging
		case !state.Greeted:
			cost += starting
		case in.busy() > time.Millisecond:
			cost++
		}
		if best == nil || cost < bestCost {
			best, bestCost = in, cost
		}
	}
	return best
}

// serving reports whether a shared instance has started and is not stalled.
func (p *pool) serving() bool {
	return slices.ContainsFunc(p.instances, func(in *instance) bool {
		return in.lane == shared && !in.stalled && in.session.State().Greeted
	})
}

// count returns how many instances a lane has, and how many of them are stalled.
func (p *pool) count(l lane) (all, stalled int) {
	for _, in := range p.instances {
		if in.lane == l {
			all++
			if in.stalled {
				stalled++
			}
		}
	}
	return all, stalled
}

func (p *pool) hasRoom(l lane) bool {
	all, stalled := p.count(l)
	switch l {
	case shared:
		return all-stalled < p.runtime.Parallel && all < p.runtime.Parallel+maxStalledShared
	case apart:
		return all < maxApart
	default:
		return all < max(minConvicts, p.runtime.Parallel/2)
	}
}

func (p *pool) mayStart(l lane) bool { return p.hasRoom(l) && !time.Now().Before(p.startAfter) }

// makeRoom evicts a stalled instance if the batch has waited long enough for one.
func (p *pool) makeRoom(b batch, now time.Time) {
	if b.lane == convict || p.hasRoom(b.lane) || b.lane == shared && p.pick() != nil {
		return
	}
	if now.Before(p.siegeUntil) {
		p.evict(b.lane)
	} else if now.Sub(b.since) >= p.env.Timeout/10 && p.evict(b.lane) {
		p.siegeUntil = now.Add(p.env.Timeout)
	}
}

// admit places the waiting jobs for which there is now an instance.
func (p *pool) admit(now time.Time) {
	waiting := p.waiting
	p.waiting = nil
	var still []batch
	var full [convict + 1]bool
	for _, b := range waiting {
		b.jobs = slices.DeleteFunc(b.jobs, func(j *job) bool { return j.finished })
		if len(b.jobs) == 0 {
			continue
		}
		if !full[b.lane] {
			p.makeRoom(b, now)
			if p.tryPlace(b.lane, b.jobs) {
				continue
			}
			full[b.lane] = true
		}
		still = append(still, b)
	}
	p.waiting = append(still, p.waiting...)
}

// spread moves jobs that a lagging instance has not seen to one that is free,
// starting one if it may. A stuck instance loses them all, a slow one half.
func (p *pool) spread(from *instance, stuck bool) {
	to := p.pick()
	if to == nil || to.lagging {
		if !p.mayStart(shared) {
			return
		}
		to = p.start(shared)
	}
	unseen := from.unseen()
	if !stuck {
		unseen = unseen[len(unseen)/2:]
	}
	for _, j := range unseen {
		if from.calls[j].Withdraw() {
			p.recall(j, from)
			p.assign(j, to)
		}
	}
}
