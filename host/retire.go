package host

import (
	"context"
	"slices"
	"sync"
	"time"
)

const retirePoll = 50 * time.Millisecond

// retire closes g once its clients have their answers, and the loads that other
// members asked for have ended, or ctx has.
func (g *group) retire(ctx context.Context) {
	defer g.close()
	g.routes.Retire()
	ctx, cancel := context.WithTimeout(ctx, g.config.Timeout+retirePoll)
	defer cancel()
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(retirePoll):
		}
		if s := g.cache.Stats(); s.Loading+s.Queued == 0 {
			return
		}
	}
}

// retirees are the groups that a reload has taken out of service, and that have
// not closed yet.
type retirees struct {
	mu     sync.Mutex
	groups []*group
}

func (r *retirees) add(g *group) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.groups = append(r.groups, g)
}

func (r *retirees) remove(g *group) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.groups = slices.DeleteFunc(r.groups, func(other *group) bool { return other == g })
}

// byName returns the latest of each name.
func (r *retirees) byName() groupSet {
	r.mu.Lock()
	defer r.mu.Unlock()
	set := groupSet{}
	for _, g := range r.groups {
		set[g.cache.Name()] = g
	}
	return set
}
