package sandbox

import (
	"context"
	"fmt"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/ringfill/ringfill/loaders/internal/rewrite"
)

// The guest's native stack may take an eighth of its memory ceiling, within these bounds.
const (
	minStack = 1 << 20
	maxStack = 32 << 20
)

// refuel is the import that the rewriter makes a guest call as it computes.
func refuel(ctx context.Context, stack []uint64) {
	in := instanceOf(ctx)
	gauge, used := rewrite.Refuel(stack[0])
	if limit := min(max(in.module.options.Memory/8, minStack), maxStack); used > limit {
		in.halt(&TrapError{Reason: fmt.Sprintf("stack overflow: its calls nest deeper than %s allows", mebibytes(limit))})
	}
	in.tick()
	stack[0] = gauge
}

// tick stops a guest whose time is up, and otherwise lets others have a turn.
func (in *Instance) tick() {
	in.haltIfDone()
	if in.meter.count(in.now()) {
		in.meter.yield(in.ctx)
		in.meter.last = in.now()
	}
}

const (
	// yieldEvery is how often a computing guest lets other goroutines run.
	yieldEvery = 2 * time.Millisecond
	// A longer gap between two ticks says that the machine is busy, not the guest.
	maxGap = 20 * time.Millisecond
	// However few ticks there are, this share of the time that passes counts as work.
	wallShare = 8

	// A guest that has computed for longRun without a pause is rationed if it
	// is one of a crowd, and after runaway in any case.
	longRun = 200 * time.Millisecond
	runaway = time.Second
)

// governor keeps the guests of one module that compute on and on from taking
// every processor: they take turns on all but one.
type governor struct {
	turns      chan struct{}
	longRuns   atomic.Int32
	processors int32
}

func newGovernor() *governor {
	n := runtime.GOMAXPROCS(0)
	return &governor{turns: make(chan struct{}, max(n-1, 1)), processors: int32(n)}
}

// meter measures a streak: the work that a guest has done since it last looked
// in its mailbox. Only busy may be called from other goroutines.
type meter struct {
	governor *governor

	since  atomic.Int64 // when the streak began; zero while the guest waits for a frame
	worked atomic.Int64

	last       time.Duration // the latest tick
	sinceYield time.Duration
	long       bool // counted in governor.longRuns
	hasTurn    bool
}

func (m *meter) busy(now time.Duration) time.Duration {
	since := time.Duration(m.since.Load())
	if since == 0 {
		return 0
	}
	return max(time.Duration(m.worked.Load()), (now-since)/wallShare)
}

// count adds the time since the last tick, and reports whether to yield.
func (m *meter) count(now time.Duration) bool {
	gap := min(now-m.last, maxGap)
	m.last = now
	m.worked.Add(int64(gap))
	m.sinceYield += gap
	return m.sinceYield >= yieldEvery
}

func (m *meter) yield(ctx context.Context) {
	m.sinceYield = 0
	m.giveUpTurn()
	runtime.Gosched()

	g, worked := m.governor, time.Duration(m.worked.Load())
	if worked < longRun {
		return
	}
	if !m.long {
		m.long = true
		g.longRuns.Add(1)
	}
	if worked >= runaway || g.longRuns.Load() > g.processors {
		select {
		case g.turns <- struct{}{}:
			m.hasTurn = true
		case <-ctx.Done():
		}
	}
}

func (m *meter) giveUpTurn() {
	if m.hasTurn {
		m.hasTurn = false
		<-m.governor.turns
	}
}

// listen ends the streak.
func (m *meter) listen() {
	m.since.Store(0)
	m.worked.Store(0)
	m.giveUpTurn()
	if m.long {
		m.long = false
		m.governor.longRuns.Add(-1)
	}
}

// restart ends the streak and begins another.
func (m *meter) restart(now time.Duration) {
	m.listen()
	m.since.Store(int64(now))
	m.last = now
}
