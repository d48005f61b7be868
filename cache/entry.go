package cache

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"sync"
	"time"
	"unsafe"

	"github.com/cespare/xxhash/v2"

	"github.com/ringfill/ringfill/cache/internal/store"
)

// An instant is a reading of the group's monotonic clock, in milliseconds.
type instant int64

const (
	// origin leaves room before the group's start for the birth of inherited values.
	origin instant = 1 << 40
	never  instant = 1<<47 - 1

	// A sweep visits every entry, so a large group is swept less often: that keeps
	// it to about a hundredth of a core.
	sweepEvery    = 30 * time.Second
	sweepPerEntry = 20 * time.Microsecond
)

// The flags of an entry.
const (
	flagAbsent = 1 << iota // it remembers ErrNotFound
	flagNoStale
)

func (g *Group) now() instant { return origin.add(time.Since(g.lineage.epoch)) }

// add rounds toward the receiver, so that a life is never lengthened.
func (t instant) add(d time.Duration) instant {
	if d == Forever {
		return never
	}
	return max(0, min(never, t+instant(d/time.Millisecond)))
}

func (t instant) since(earlier instant) time.Duration {
	if t == never {
		return Forever
	}
	return time.Duration(t-earlier) * time.Millisecond
}

// An entry is a value, or a remembered absence, with its times.
type entry struct {
	store.Meta
	data []byte
}

func (e *entry) expires() instant { return instant(e.Expires) }

// usable reports whether e is fresh, or has been stale for less than grace.
func (e *entry) usable(now instant, grace time.Duration) bool {
	if e.Flags&(flagAbsent|flagNoStale) != 0 {
		grace = 0
	}
	return now < e.expires().add(grace)
}

func (e *entry) result(now instant, from Source) (r Result) {
	r.set(&e.Meta, e.data, now, from)
	return r
}

// set works in place, because a hit is short enough for a copy of r to show.
func (r *Result) set(m *store.Meta, data []byte, now instant, from Source) {
	r.Data, r.ContentType, r.ETag, r.Source = data, m.ContentType, m.ETag, from
	r.Age, r.TTL = max(0, now.since(instant(m.Born))), instant(m.Expires).since(now)
	r.Collapsed, r.NoStore, r.NoStale = false, false, m.Flags&flagNoStale != 0
	// A value that has only just arrived is not stale, however short its life.
	if r.Stale = r.TTL <= 0 && from == FromMemory; r.Stale {
		r.TTL = min(r.TTL, -time.Millisecond)
	}
}

func (e *entry) answer(now instant, from Source) (Result, error) {
	if e.Flags&flagAbsent != 0 {
		return e.result(now, from), ErrNotFound
	}
	return e.result(now, from), nil
}

// newEntry dates v from now, and shortens its life by up to the share jitter.
func (g *Group) newEntry(v Value, now instant, jitter float64) entry {
	life := v.TTL
	if life == 0 {
		life = g.opt.TTL
	}
	expires := never
	if life != 0 && life != Forever {
		expires = now.add(max(0, life-time.Duration(float64(life)*jitter*rand.Float64())))
	}
	e := entry{store.Meta{ETag: etag(v.Data, v.ContentType), Born: int64(now), Expires: int64(expires), ContentType: v.ContentType}, v.Data}
	if v.NoStale {
		e.Flags = flagNoStale
	}
	return e
}

func etag(data []byte, contentType string) uint64 {
	return xxhash.Sum64(data) ^ 3*xxhash.Sum64String(contentType)
}

// received completes what a Peer answered.
func received(a Answer) Answer {
	a.Source = FromPeer
	if a.ETag == 0 && a.Err == nil {
		a.ETag = etag(a.Data, a.ContentType)
	}
	return a
}

func (g *Group) absentEntry(now instant) entry {
	return entry{Meta: store.Meta{Born: int64(now), Expires: int64(now.add(g.opt.NegativeTTL)), Flags: flagAbsent}}
}

// entryFrom turns another member's answer into an entry, if it may be kept.
// The life is counted from asOf, which is no later than the moment at which the
// member measured it, so the entry cannot outlive its source.
func (g *Group) entryFrom(a Answer, asOf instant) (entry, bool) {
	absent := errors.Is(a.Err, ErrNotFound)
	if a.Err != nil && !absent || a.NoStore || a.TTL <= 0 || a.Version != g.opt.Version ||
		int64(len(a.Data)) > g.opt.MaxValue || len(a.ContentType) > MaxContentType {
		return entry{}, false
	}
	e := entry{store.Meta{ETag: a.ETag, Born: int64(asOf.add(-a.Age)), Expires: int64(asOf.add(a.TTL)), ContentType: a.ContentType}, a.Data}
	if absent {
		e.Flags = flagAbsent
	} else if a.NoStale {
		e.Flags = flagNoStale
	}
	return e, true
}

// buffers lends scratch space to reads that return a copy.
var buffers = sync.Pool{New: func() any { return new(store.Buffer) }}

// find returns a copy of key's entry in s, if that is usable within grace.
func find(s *store.Store, key string, now instant, grace time.Duration) (entry, bool) {
	buf := buffers.Get().(*store.Buffer)
	defer buffers.Put(buf)
	defer buf.Release()
	meta, data, ok := s.Get(unsafe.Slice(unsafe.StringData(key), len(key)), buf)
	if !ok || !(&entry{Meta: *meta}).usable(now, grace) {
		return entry{}, false
	}
	return entry{*meta, bytes.Clone(data)}, true
}

// sweep frees the entries that can no longer be served, so that they neither
// push out live ones nor keep an idle node's memory.
func (g *Group) sweep() {
	now := g.now()
	if now.since(g.swept) < time.Duration(g.owned.Stats().Entries)*sweepPerEntry {
		return
	}
	g.swept = now
	deadAfter := func(grace time.Duration) func(store.Meta) bool {
		return func(m store.Meta) bool { return !(&entry{Meta: m}).usable(now, grace) }
	}
	g.owned.Sweep(deadAfter(max(g.opt.StaleWhileRevalidate, g.opt.StaleIfError)))
	if g.hot != nil {
		g.hot.store.Sweep(deadAfter(0))
		g.hot.settle()
	}
}
