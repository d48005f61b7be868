package cache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"
)

// Put sets key's value at its owner, through to the origin first if the group
// has WriteThrough, and then has every other member forget the key. Without
// WriteThrough the value lives only in the cache, and can be evicted.
//
// unconfirmed names the members that did not confirm in time. They may serve
// the old value until they are reached again. Once begun, a write runs to its
// end even if ctx is cancelled.
func (g *Group) Put(ctx context.Context, key string, v Value) (unconfirmed []string, err error) {
	if err := cmp.Or(g.checkWrite(ctx, key), g.checkPut(v)); err != nil {
		return nil, err
	}
	g.count.puts.Add(1)
	// The margin lets the owner's own verdict arrive before we give up on it.
	ctx, cancel := g.detach(ctx, g.opt.Timeout+500*time.Millisecond)
	defer cancel()

	var tried []Peer
	var owner string
	for {
		peer := g.owner(key, tried)
		if peer == nil {
			owner, err = g.self(), g.putHere(ctx, key, v)
			break
		}
		owner, err = peer.Name(), peer.Put(ctx, g.name, key, v)
		// Only a write that certainly did not reach the origin goes to the next member.
		again := errors.Is(err, ErrUnreachable) || errors.Is(err, ErrUnknownOutcome) && !g.opt.WriteThrough
		if !again {
			break
		}
		if ctx.Err() != nil {
			err = fmt.Errorf("%w: %w", ErrUnknownOutcome, g.overdue())
			break
		}
		tried = append(tried, peer)
	}
	switch {
	case err == nil:
		return g.broadcast(Invalidation{Key: key, Owner: owner}), nil
	case errors.Is(err, ErrUnknownOutcome):
		return g.broadcast(Invalidation{Key: key}), err
	}
	return nil, err
}

// Delete has every member forget key, its owner first. It never touches the
// origin. unconfirmed is as for Put.
func (g *Group) Delete(ctx context.Context, key string) (unconfirmed []string, err error) {
	if err := g.checkWrite(ctx, key); err != nil {
		return nil, err
	}
	g.count.deletes.Add(1)
	ctx, cancel := g.detach(ctx, WriteWindow)
	defer cancel()

	inv := Invalidation{Key: key}
	if peer := g.owner(key, nil); peer == nil {
		inv.Owner = g.self()
		g.forget(key, inv.Owner, nil)
	} else if peer.Delete(ctx, g.name, key) == nil {
		inv.Owner = peer.Name()
	}
	return g.broadcast(inv), nil
}

// Flush has every member forget every key. unconfirmed is as for Put.
func (g *Group) Flush(ctx context.Context) (unconfirmed []string, err error) {
	if err := g.checkWrite(ctx, "*"); err != nil {
		return nil, err
	}
	g.count.flushes.Add(1)
	return g.broadcast(Invalidation{}), nil
}

func (g *Group) checkWrite(ctx context.Context, key string) error {
	if err := g.check(key); err != nil {
		return err
	}
	if g.opt.Cluster != nil {
		if err := g.opt.Cluster.Writable(); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// checkPut also refuses a value that would be acknowledged and then held nowhere.
func (g *Group) checkPut(v Value) error {
	if size := int64(len(v.Data)); !g.opt.WriteThrough && size > g.opt.Memory {
		return fmt.Errorf("%w: %d bytes, and the group's memory is %d", ErrTooLarge, size, g.opt.Memory)
	}
	return g.checkValue(v)
}

// self is this node's name in an Invalidation.
func (g *Group) self() string {
	if g.opt.Cluster == nil {
		return "self"
	}
	return g.opt.Cluster.Name()
}

func (g *Group) broadcast(inv Invalidation) (unconfirmed []string) {
	g.Local().Invalidate(inv)
	if g.opt.Cluster == nil {
		return nil
	}
	return g.opt.Cluster.Broadcast(g.name, inv)
}

// forget voids all that is in flight for key, and replaces its entry with e,
// or with nothing. owner is the member that applied the write first.
func (g *Group) forget(key, owner string, e *entry) {
	s := g.stripe(key)
	s.Lock()
	defer s.Unlock()
	g.forgetLocked(s, key, owner, e)
}

func (g *Group) forgetLocked(s *stripe, key, owner string, e *entry) {
	if q := s.writes[key]; q != nil {
		q.voided = true
	}
	if g.fence != nil {
		g.fence.raise(g.hash(key), owner, g.now())
	}
	for _, kin := range g.lineage.open {
		kin.known.admit(key)
		flights := kin.stripe(key)
		delete(flights.loads, key)
		delete(flights.fetches, key)
		if kin.hot != nil {
			kin.hot.store.Delete(key)
		}
		if kin == g && e != nil {
			kin.owned.Set(key, e.Meta, e.data)
		} else {
			kin.owned.Delete(key)
		}
	}
}

// forgetAll is forget for every key. alone says that the other members are not
// doing the same.
func (g *Group) forgetAll(alone bool) {
	l := g.lineage
	l.exclusively(func() {
		for i := range l.locks {
			for _, q := range l.locks[i].writes {
				q.voided = true
			}
		}
		if l.fence != nil {
			l.fence.raiseAll(g.now(), alone)
		}
		for _, kin := range l.open {
			for i := range kin.stripes {
				kin.stripes[i].loads, kin.stripes[i].fetches = nil, nil
			}
			kin.known.reset()
			if kin.hot != nil {
				kin.hot.store.Clear()
			}
			kin.owned.Clear()
		}
	})
}
