package session

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"sync"

	"github.com/ringfill/ringfill/internal/wire"
)

const (
	// maxPerforming is how many of one task's host calls run at once. The rest wait.
	maxPerforming = 32
	// A journal keeps the task's first answers, up to these limits.
	maxKeptCalls = 64
	maxKeptBytes = 1 << 20
)

// journal holds the host calls of a task: those that are running, and the
// first that finished. When a load is run again because a neighbour took its
// instance down, and makes the same calls, it is given the same answers. So
// the origin is not asked twice, and the time spent waiting for it is not lost.
type journal struct {
	mu                   sync.Mutex
	entries              []*entry
	keptCalls, keptBytes int
	slots                chan struct{}
	closed               bool
}

// entry is one host call.
type entry struct {
	op     wire.Op
	ctx    context.Context
	cancel context.CancelFunc
	users  []*Call // the attempts that have been given it; guarded by journal.mu

	done  chan struct{}
	reply wire.HostReply // set before done is closed
}

// join returns the entry of an equal call that another attempt made and c has
// not yet used, or else a new one, which the caller must perform and settle.
func (j *journal) join(ctx context.Context, c *Call, op wire.Op) (e *entry, isNew bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, e := range j.entries {
		if !slices.Contains(e.users, c) && reflect.DeepEqual(e.op, op) {
			e.users = append(e.users, c)
			return e, false
		}
	}
	e = &entry{op: op, users: []*Call{c}, done: make(chan struct{})}
	e.ctx, e.cancel = context.WithCancel(ctx)
	if j.closed {
		e.cancel()
	}
	if j.slots == nil {
		j.slots = make(chan struct{}, maxPerforming)
	}
	j.entries = append(j.entries, e)
	return e, true
}

func (j *journal) perform(e *entry, do func(context.Context) (wire.HostReply, error)) {
	var err error
	defer func() {
		// The guest chooses what the drivers are given, and must not be able to end the process.
		if r := recover(); r != nil {
			err = fmt.Errorf("the host call panicked: %v", r)
		}
		if err != nil {
			e.reply = wire.HostReply{Err: wire.NewError(err)}
		}
		e.cancel()
		close(e.done)
	}()
	select {
	case j.slots <- struct{}{}:
		defer func() { <-j.slots }()
	case <-e.ctx.Done():
	}
	if err = e.ctx.Err(); err == nil {
		e.reply, err = do(e.ctx)
	}
}

// settle keeps a finished entry of the given size if there is room.
func (j *journal) settle(e *entry, size int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	_, isKeys := e.op.(*wire.Keys)
	if isKeys || j.keptCalls == maxKeptCalls || j.keptBytes+size > maxKeptBytes {
		j.remove(e)
		return
	}
	j.keptCalls++
	j.keptBytes += size
}

// cancel stops a call that its guest gave up on. No later attempt inherits that.
func (j *journal) cancel(e *entry) {
	j.mu.Lock()
	defer j.mu.Unlock()
	e.cancel()
	j.remove(e)
}

func (j *journal) remove(e *entry) {
	if i := slices.Index(j.entries, e); i >= 0 {
		j.entries = slices.Delete(j.entries, i, i+1)
	}
}

func (j *journal) close() {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, e := range j.entries {
		e.cancel()
	}
	j.entries, j.closed = nil, true
}
