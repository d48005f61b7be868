package cache

import (
	"context"
	"fmt"
	"sync/atomic"
)

// A gate lets a fixed number of loads run, and a fixed number wait.
type gate struct {
	running  chan struct{}
	queued   atomic.Int64
	maxQueue int64
}

func newGate(maxLoads int) *gate {
	return &gate{running: make(chan struct{}, maxLoads), maxQueue: max(64, 4*int64(maxLoads))}
}

func (g *gate) enter(ctx context.Context) error {
	select {
	case g.running <- struct{}{}:
		return nil
	default:
	}
	defer g.queued.Add(-1)
	if g.queued.Add(1) > g.maxQueue {
		return fmt.Errorf("%w: %d loads are running (max_loads) and %d are waiting", ErrOverloaded, cap(g.running), g.maxQueue)
	}
	select {
	case g.running <- struct{}{}:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("%w: none of the %d loads running (max_loads) ended in time", ErrOverloaded, cap(g.running))
	}
}

func (g *gate) leave() { <-g.running }
