package cache

import (
	"context"
	"runtime"
)

const stripeCount = 64

// A stripe holds the work in flight for a share of the keys. Its lock orders
// each store against each invalidation of those keys.
//
// A flight is voided by taking it out of its map. Those who wait for it began
// before the invalidation and still get its result, but nobody else can join
// it, and when it lands it finds itself gone and stores nothing. So nothing is
// remembered of an invalidation once it is done.
type stripe struct {
	*stripeLock
	loads   map[string]*flight // calls of the Getter
	fetches map[string]*flight // requests to other members
}

func (g *Group) stripe(key string) *stripe { return &g.stripes[g.hash(key)%stripeCount] }

// A flight is one load or fetch, shared by all who want its key meanwhile.
type flight struct {
	done    chan struct{}
	result  Result
	err     error
	callers int // guarded by the stripe
}

func newFlight() *flight { return &flight{done: make(chan struct{}), callers: 1} }

// finish wakes the callers. The stripe is locked.
func (f *flight) finish(r Result, err error) {
	f.result, f.err = r, err
	close(f.done)
}

// growStack gives a flight's goroutine the stack that it will need, while there
// are next to no frames to move. Growing it deep in a call costs several times more.
//
//go:noinline
func growStack() {
	var room [5 << 10]byte
	runtime.KeepAlive(&room)
}

// A ticket is one caller's place on a flight.
type ticket struct {
	*flight
	joined bool // another caller began it
}

func (g *Group) await(ctx context.Context, t ticket) (Result, error) {
	if t.joined {
		g.count.collapsed.Add(1)
	}
	select {
	case <-t.done:
		r := t.result
		r.Collapsed = r.Collapsed || t.joined
		return r, t.err
	case <-ctx.Done():
		return Result{}, ctx.Err()
	}
}

func put[V any](m *map[string]V, key string, v V) {
	if *m == nil {
		*m = make(map[string]V)
	}
	(*m)[key] = v
}

// remove takes f out of m, and reports whether it was there: not yet voided.
func remove(m map[string]*flight, key string, f *flight) bool {
	if m[key] != f {
		return false
	}
	delete(m, key)
	return true
}
