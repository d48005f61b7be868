package cache

import (
	"cmp"
	"context"
	"iter"
	"time"

	"github.com/ringfill/ringfill/cache/internal/store"
)

// Local is a group as the other members see it: nothing done through it is
// passed on to them. Only an implementation of [Cluster] needs it.
type Local struct{ g *Group }

// Local returns the side of g that faces the other members.
func (g *Group) Local() Local { return Local{g} }

// Options returns the options that the group was made with.
func (l Local) Options() Options { return l.g.opt }

func (l Local) answer(r Result, err error) Answer {
	return Answer{Result: r, Err: err, Version: l.g.opt.Version}
}

// Get answers from the owned entries or the Getter, whoever owns the key.
func (l Local) Get(ctx context.Context, key string) Answer {
	if err := l.g.check(key); err != nil {
		return l.answer(Result{}, err)
	}
	l.g.count.peerRequests.Add(1)
	return l.answer(l.g.asOwner(ctx, key))
}

// GetBatch is Get for several keys, within the limits of [Group.GetBatch].
func (l Local) GetBatch(ctx context.Context, keys []string) []Answer {
	l.g.count.peerRequests.Add(uint64(len(keys)))
	answers := make([]Answer, len(keys))
	for i, r := range l.g.runBatch(ctx, keys, func(b *batch, pending []int) { b.each(pending, l.g.asOwner) }) {
		answers[i] = l.answer(r.Result, r.Err)
	}
	return answers
}

// Held answers from the fresh owned entries, or with ErrUnreachable.
func (l Local) Held(key string) Answer {
	now := l.g.now()
	l.g.checkAwake(now)
	e, ok := find(l.g.owned, key, now, 0)
	if !ok {
		return l.answer(Result{}, ErrUnreachable)
	}
	return l.answer(e.answer(now, FromMemory))
}

// Put applies a write as the key's owner.
func (l Local) Put(ctx context.Context, key string, v Value) error {
	if err := cmp.Or(l.g.check(key), l.g.checkPut(v)); err != nil {
		return err
	}
	return l.g.putHere(ctx, key, v)
}

// Delete forgets key as its owner.
func (l Local) Delete(key string) { l.g.forget(key, l.g.self(), nil) }

// Invalidate applies another member's broadcast.
func (l Local) Invalidate(inv Invalidation) {
	switch {
	case inv.Key == "":
		l.g.forgetAll(false)
	case inv.Owner != l.g.self():
		l.g.forget(inv.Key, inv.Owner, nil)
	}
}

// Drop forgets every key, because this node may have missed an invalidation.
func (l Local) Drop() { l.g.forgetAll(true) }

// Keys yields the keys of the owned entries, roughly the most recently used first.
func (l Local) Keys() iter.Seq[string] {
	return func(yield func(string) bool) {
		l.g.owned.Recent(func(key string, _ store.Meta) bool { return yield(key) })
	}
}

// Adopt takes over what the member named from answered to Held, no earlier than
// asOf. It declines if the versions differ, if a write may have replaced the
// value, or if this node has a fresh entry of its own.
func (l Local) Adopt(from string, asOf time.Time, key string, a Answer) bool {
	g, now, read := l.g, l.g.now(), origin.add(asOf.Sub(l.g.lineage.epoch))
	e, ok := g.entryFrom(a, read)
	if !ok || g.fence == nil || g.check(key) != nil {
		return false
	}
	g.checkAwake(now)
	s := g.stripe(key)
	s.Lock()
	defer s.Unlock()
	if _, held := find(g.owned, key, now, 0); held || !g.fence.trusts(g.hash(key), from, read) {
		return false
	}
	g.count.inherited.Add(1)
	return g.owned.Set(key, e.Meta, e.data)
}

// Release frees an entry that has been handed to its new owner.
func (l Local) Release(key string) { l.g.owned.Delete(key) }
