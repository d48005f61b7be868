package cache

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/ringfill/ringfill/cache/internal/store"
)

// failoverTime is what a read may take beyond the group's Timeout: enough to
// find that the owner is frozen, and then to load the key elsewhere.
const failoverTime = 2500 * time.Millisecond

// A Buffer holds the Result that Peek returns, and its bytes. The zero value is
// ready, and one Buffer serves any number of calls, one at a time.
type Buffer struct {
	store  store.Buffer
	result Result
	lane   uint32 // picks the hit counter, so that goroutines do not share one
}

// Release ends the life of the last Result. A large value is not copied but
// pinned in the cache's memory until then.
func (b *Buffer) Release() {
	b.result.Data = nil
	b.store.Release()
}

// Peek returns key's value if this node holds it fresh; otherwise call Get. It
// takes no group-wide lock and, with a reused Buffer, allocates nothing. The
// Result is part of buf, and valid until that is released or used again.
func (g *Group) Peek(key []byte, buf *Buffer) (*Result, bool) {
	now := g.now()
	g.checkAwake(now)
	from := FromMemory
	meta, data, ok := g.owned.Get(key, &buf.store)
	if (!ok || now >= instant(meta.Expires)) && g.hot != nil {
		from = FromHotCopy
		meta, data, ok = g.hot.store.Get(key, &buf.store)
	}
	if !ok || now >= instant(meta.Expires) || meta.Flags&flagAbsent != 0 {
		buf.Release()
		return nil, false
	}
	if buf.lane == 0 {
		buf.lane = rand.Uint32()
	}
	g.count.hit(buf.lane, from)
	buf.result.set(meta, data, now, from)
	return &buf.result, true
}

// Get returns key's value: from this node's memory, else from the member that
// owns the key, else from the Getter. Callers who ask at once share one fetch
// and one load. When ctx ends, Get returns its error and the load goes on.
func (g *Group) Get(ctx context.Context, key string) (Result, error) {
	if err := g.check(key); err != nil {
		return Result{}, err
	}
	if a, ok := g.fromMemory(key); ok {
		return a.Result, a.Err
	}
	if owner := g.owner(key, nil); owner != nil {
		g.count.misses.Add(1)
		return g.await(ctx, g.fetchFlight(ctx, key, owner))
	}
	return g.fromHere(ctx, key)
}

// fromMemory answers a caller from the owned entries, then from the hot copies.
func (g *Group) fromMemory(key string) (Answer, bool) {
	now := g.now()
	g.checkAwake(now)
	from := FromMemory
	e, ok := find(g.owned, key, now, 0)
	if !ok && g.hot != nil {
		from = FromHotCopy
		e, ok = find(g.hot.store, key, now, 0)
	}
	if !ok {
		return Answer{}, false
	}
	r, err := e.answer(now, from)
	if err != nil {
		g.count.negativeHits.Add(1)
	} else {
		g.count.hit(rand.Uint32(), from)
	}
	return Answer{Result: r, Err: err}, true
}

// fromHere answers a caller for a key that this node owns and lacks fresh.
func (g *Group) fromHere(ctx context.Context, key string) (Result, error) {
	if r, ok := g.revalidate(ctx, key); ok {
		g.count.staleHits.Add(1)
		return r, nil
	}
	g.count.misses.Add(1)
	return g.await(ctx, g.loadFlight(ctx, key))
}

// asOwner answers as the key's owner, whatever the ring says. It serves other
// members, whose requests are never forwarded and never join a fetch: two nodes
// that each take the other for the owner would wait for each other.
func (g *Group) asOwner(ctx context.Context, key string) (Result, error) {
	now := g.now()
	g.checkAwake(now)
	if e, ok := find(g.owned, key, now, 0); ok {
		return e.answer(now, FromMemory)
	}
	if r, ok := g.revalidate(ctx, key); ok {
		return r, nil
	}
	return g.await(ctx, g.loadFlight(ctx, key))
}

// revalidate returns a value that has lately expired, and starts its refresh.
func (g *Group) revalidate(ctx context.Context, key string) (Result, bool) {
	if g.opt.StaleWhileRevalidate == 0 {
		return Result{}, false
	}
	now := g.now()
	e, ok := find(g.owned, key, now, g.opt.StaleWhileRevalidate)
	if !ok || e.Flags&flagAbsent != 0 {
		return Result{}, false
	}
	g.loadFlight(ctx, key)
	return e.result(now, FromMemory), true
}

func (g *Group) owner(key string, skip []Peer) Peer {
	if g.opt.Cluster == nil {
		return nil
	}
	return g.opt.Cluster.Owner(key, skip)
}

// fetchFlight joins the fetch of key from owner, or starts it.
func (g *Group) fetchFlight(caller context.Context, key string, owner Peer) ticket {
	s := g.stripe(key)
	s.Lock()
	defer s.Unlock()
	if f := s.fetches[key]; f != nil {
		f.callers++
		return ticket{f, true}
	}
	f := newFlight()
	put(&s.fetches, key, f)
	// Whether others may join is settled before the lock is let go.
	asked := g.beginAsking(s, key, f, owner)
	ctx, cancel := g.detach(caller, g.opt.Timeout+failoverTime)
	go func() {
		defer cancel()
		growStack()
		g.fetch(ctx, s, key, f, owner, asked)
	}()
	return ticket{f, false}
}

// fetch asks the owner. Its answer is final, whatever it is; only if there is
// none is the next member asked, which is the same one for every asker.
func (g *Group) fetch(ctx context.Context, s *stripe, key string, f *flight, peer Peer, asked instant) {
	var tried []Peer
	var a Answer
	for {
		g.count.peerFetches.Add(1)
		a = received(peer.Get(ctx, g.name, key))
		if !errors.Is(a.Err, ErrUnreachable) || ctx.Err() != nil {
			break
		}
		g.count.peerErrors.Add(1)
		tried = append(tried, peer)
		if peer = g.owner(key, tried); peer == nil {
			a = Answer{}
			a.Result, a.Err = g.asOwner(ctx, key)
			break
		}
		s.Lock()
		asked = g.beginAsking(s, key, f, peer)
		s.Unlock()
	}
	if a.Err != nil && ctx.Err() != nil {
		a.Err = g.overdue()
	}

	g.checkAwake(g.now())
	s.Lock()
	defer s.Unlock()
	remove(s.fetches, key, f)
	if peer != nil {
		g.copyIfHot(key, a, peer, asked, f.callers)
	}
	f.finish(a.Result, a.Err)
}

// beginAsking returns the instant at which peer is asked. If peer may still
// hold what a write has just replaced, its answer is good for those who are
// waiting already, but a later reader must not share it. s is locked.
func (g *Group) beginAsking(s *stripe, key string, f *flight, peer Peer) instant {
	now := g.now()
	if !g.fence.trusts(g.hash(key), peer.Name(), now) {
		remove(s.fetches, key, f)
	}
	return now
}
