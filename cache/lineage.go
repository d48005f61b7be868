package cache

import (
	"hash/maphash"
	"slices"
	"sync"
	"time"
)

// A lineage ties together the groups that have replaced one another under one
// name. They overlap: a write that began in the old group can end long after the
// new one has read what it replaces. So they share their locks, their write
// queues and their fence, and what one of them forgets, all do.
type lineage struct {
	epoch time.Time
	seed  maphash.Seed
	fence *fence // nil outside a cluster
	locks [stripeCount]stripeLock
	// open is read under any one of the locks, and changed under all.
	open []*Group
}

// A stripeLock is the part of a stripe that a lineage shares.
type stripeLock struct {
	sync.Mutex
	writes map[string]*writeQueue
}

func lineageOf(o Options) *lineage {
	if o.Replaces != nil {
		return o.Replaces.lineage
	}
	l := &lineage{epoch: time.Now(), seed: maphash.MakeSeed()}
	if o.Cluster != nil {
		l.fence = new(fence)
	}
	return l
}

// exclusively runs do with every stripe locked.
func (l *lineage) exclusively(do func()) {
	for i := range l.locks {
		l.locks[i].Lock()
		defer l.locks[i].Unlock()
	}
	do()
}

func (l *lineage) join(g *Group) {
	for i := range g.stripes {
		g.stripes[i].stripeLock = &l.locks[i]
	}
	l.exclusively(func() { l.open = append(l.open, g) })
}

func (l *lineage) leave(g *Group) {
	l.exclusively(func() { l.open = slices.DeleteFunc(l.open, func(other *Group) bool { return other == g }) })
}

// ended reports whether all the groups have been closed.
func (l *lineage) ended() bool {
	l.locks[0].Lock()
	defer l.locks[0].Unlock()
	return len(l.open) == 0
}
