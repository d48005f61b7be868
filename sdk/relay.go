package sdk

import "sync"

// maxIdleRunners is how many goroutines, with their grown stacks, are kept
// for later loads: as many as a group runs at once by default.
const maxIdleRunners = 1024

// relay decides which goroutine takes the host's frames: the one that holds
// the baton. It drops the baton to run a load itself, and another picks it up
// only if that load has to wait.
//
// In wasm, starting or switching a goroutine is dear, and this way a quick
// load needs neither. Nothing is preempted there, so it also means that a
// frame's load runs before the next frame is taken. If that load never yields,
// the host knows which one to blame, and that all later frames are untouched.
type relay struct {
	step func() (holding bool)
	wake chan struct{} // an idle runner waits here; closed by stop

	mu       sync.Mutex
	held     bool
	summoned bool // a runner is on its way to look for the baton
	idle     int
	stopped  bool
}

// start has step called again and again, by whoever holds the baton.
func (r *relay) start(step func() (holding bool)) {
	r.step, r.wake = step, make(chan struct{}, 1)
	r.drop()
}

// stop lets the idle runners go. Its caller holds the baton for good.
func (r *relay) stop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stopped = true
	close(r.wake)
}

// drop lets go of the baton, and makes sure that a runner will come for it.
func (r *relay) drop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.held = false
	switch {
	case r.summoned:
	case r.idle > 0:
		r.idle--
		r.wake <- struct{}{}
	default:
		go r.run()
	}
	r.summoned = true
}

func (r *relay) run() {
	for summoned := true; r.pickUp(summoned); summoned = false {
		for r.step() {
		}
	}
}

// pickUp returns true holding the baton, or false if this runner is not needed.
func (r *relay) pickUp(summoned bool) bool {
	for ; ; summoned = true {
		r.mu.Lock()
		if summoned {
			r.summoned = false
		}
		if free := !r.held; free || r.stopped || r.idle == maxIdleRunners {
			r.held = true
			r.mu.Unlock()
			return free
		}
		r.idle++
		r.mu.Unlock()
		<-r.wake
	}
}
