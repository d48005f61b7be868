package pool

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"
)

// fanOut is into how many groups the bystanders of an incident are split when
// the culprit may be among them. Four rounds find one load in 256.
const fanOut = 4

// The pause before a restart doubles with each instance lost in a row. It stays
// short while loads are to blame, since the next key may well be a good one.
const (
	firstBackoff   = 25 * time.Millisecond
	maxLoadBackoff = 500 * time.Millisecond
	maxBackoff     = 5 * time.Second
)

// unseen returns the jobs that the instance has not started, oldest first.
// Like all in this file, it needs p.mu held.
func (in *instance) unseen() []*job {
	var jobs []*job
	for j, call := range in.calls {
		if turn, _ := call.Turn(); turn == 0 {
			jobs = append(jobs, j)
		}
	}
	slices.SortFunc(jobs, func(a, b *job) int { return cmp.Compare(a.serial, b.serial) })
	return jobs
}

// release places the jobs that the instance has not started elsewhere. The
// newest go first: the oldest are the likeliest to be of a kind with the one
// that brought the instance down.
func (p *pool) release(in *instance) {
	var jobs []*job
	for _, j := range slices.Backward(in.unseen()) {
		if in.calls[j].Withdraw() {
			p.recall(j, in)
			jobs = append(jobs, j)
		}
	}
	if in.alone {
		p.place(in.lane, jobs...)
	} else {
		p.place(shared, jobs...)
	}
}

// suspects returns the jobs that the instance has, the one that it turned to
// last first, and whether that one was caught in the act: the guest took its
// frame and never came back for another.
func (in *instance) suspects() (jobs []*job, caught bool) {
	turns := make(map[*job]uint64, len(in.calls))
	for j, call := range in.calls {
		turn, current := call.Turn()
		jobs, turns[j], caught = append(jobs, j), turn, caught || current
	}
	slices.SortFunc(jobs, func(a, b *job) int { return cmp.Compare(turns[b], turns[a]) })
	return jobs, caught
}

// rerun moves the repeatable ones among the bystanders of an incident. Being
// caught in the act is good evidence but not proof, so it clears a bystander
// only once: after that, they are split up until the culprit stands alone.
func (p *pool) rerun(in *instance, bystanders []*job, caught bool) {
	var cleared, doubtful []*job
	for _, j := range bystanders {
		if !j.task.Repeatable() {
			continue
		}
		p.recall(j, in)
		switch j.incidents++; {
		case len(j.on) > 0: // it is already running elsewhere
		case caught && j.incidents == 1:
			cleared = append(cleared, j)
		default:
			doubtful = append(doubtful, j)
		}
	}
	p.place(shared, cleared...)
	if len(doubtful) > 0 {
		for group := range slices.Chunk(doubtful, (len(doubtful)+fanOut-1)/fanOut) {
			p.place(apart, group...)
		}
	}
}

// isolate moves a load to an instance of its own.
func (p *pool) isolate(j *job, from *instance, l lane) {
	if p.recall(j, from); len(j.on) == 0 {
		p.place(l, j)
	}
}

// crashed deals with an instance that ended by itself, and with its jobs.
func (p *pool) crashed(in *instance, cause error) {
	state := in.session.State()
	if !state.Greeted {
		p.startErr = cause
		p.backOff(maxBackoff)
		if !in.quiet {
			p.record("a loader instance failed to start", cause, nil)
		}
		if in.lane == shared && p.serving() {
			p.release(in)
		}
		for j := range in.calls {
			p.interrupt(j, fmt.Errorf("the loader does not start: %w", cause))
		}
		return
	}
	if state.Running == 0 {
		p.backOff(maxBackoff)
	} else if in.lane == shared {
		p.backOff(maxLoadBackoff)
	}

	p.release(in)
	jobs, caught := in.suspects()
	p.record("a loader instance crashed", cause, jobs)
	if len(jobs) == 0 {
		return
	}
	if suspect := jobs[0]; suspect.task.Repeatable() {
		if in.alone {
			p.convicts.add(suspect.task.Key())
			p.interrupt(suspect, cause)
			return
		}
		p.isolate(suspect, in, apart)
	}
	p.rerun(in, jobs[1:], caught)
	for j := range in.calls {
		p.interrupt(j, cause)
	}
}

// stall deals with an instance that has stopped taking frames. It may be doing
// honest work, so it is left to run, with the load that seems to occupy it.
func (p *pool) stall(in *instance, now time.Time) {
	in.stalled, in.doubtAt = true, time.Time{}
	if in.alone {
		return
	}
	p.release(in)
	jobs, caught := in.suspects()
	if len(jobs) == 0 {
		return
	}
	only := in.session.State().Running == 1
	switch suspect := jobs[0]; {
	case !suspect.task.Repeatable() || caught && only:
	case caught || only:
		in.doubtAt = now.Add(p.env.Timeout / 4)
	default:
		p.isolate(suspect, in, apart)
	}
	p.rerun(in, jobs[1:], caught)
}

// secondOpinion also runs, alone, the load that was left on a stalled instance,
// in case it was blamed for another's loop. The first answer counts.
func (p *pool) secondOpinion(in *instance) {
	in.doubtAt = time.Time{}
	for j := range in.calls {
		if j.task.Repeatable() && len(j.on) == 1 {
			p.place(apart, j)
		}
	}
}

// evict stops the lane's longest-stalled instance, to make room for others. Its
// load starts again in the convicts' lane, where nothing evicts it.
func (p *pool) evict(l lane) (evicted bool) {
	var worst *instance
	for _, in := range p.instances {
		if in.lane == l && in.stalled && in.onlyLoads() && (worst == nil || in.busy() > worst.busy()) {
			worst = in
		}
	}
	if worst == nil {
		return false
	}
	jobs, _ := worst.suspects()
	p.stop(worst)
	p.record("a loader instance was stopped", errors.New("it was computing without a pause while other loads waited"), jobs)
	for _, j := range jobs {
		p.convicts.add(j.task.Key())
		p.isolate(j, worst, convict)
	}
	return true
}

func (in *instance) onlyLoads() bool {
	for j := range in.calls {
		if !j.task.Repeatable() {
			return false
		}
	}
	return true
}

func (p *pool) backOff(limit time.Duration) {
	if p.failures++; p.failures > 1 {
		p.startAfter = time.Now().Add(min(firstBackoff<<min(p.failures-2, 16), limit))
	}
}

// record counts and logs the loss of an instance.
func (p *pool) record(what string, cause error, suspects []*job) {
	p.restarts++
	p.lastError = cause.Error()
	attrs := []slog.Attr{slog.String("error", p.lastError)}
	if len(suspects) > 0 {
		attrs = append(attrs, slog.String("suspect", suspects[0].task.Key()), slog.Int("bystanders", len(suspects)-1))
	}
	p.log.Report(slog.LevelWarn, what, attrs...)
}
