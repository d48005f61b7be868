package cache

import (
	"sync"
	"sync/atomic"

	"github.com/ringfill/ringfill/cache/internal/store"
)

const (
	hotAfter      = 3 // reads of a key, close together, that earn it a copy
	sightingSlots = 1 << 14
)

// hotCopies are this node's copies of other members' most wanted keys. They
// borrow up to an eighth of the group's memory from the owned entries.
type hotCopies struct {
	store *store.Store
	// Each slot packs a key's tag (16 bits), a period (12) and a count (4). The
	// keys that share a slot push each other out, so only frequent ones add up.
	sightings [sightingSlots]atomic.Uint32

	mu       sync.Mutex
	owned    *store.Store
	memory   int64
	borrowed atomic.Int64 // written under mu
}

func newHotCopies(owned *store.Store, o Options) *hotCopies {
	return &hotCopies{store: store.New(store.Config{Budget: o.Memory / 8}), owned: owned, memory: o.Memory}
}

// sighted counts reads of a key, and reports whether it has had enough of them
// with no whole period passing in between.
func (h *hotCopies) sighted(hash uint64, period uint32, reads int) bool {
	slot, tag := &h.sightings[hash%sightingSlots], uint32(hash>>48)
	count := uint32(min(reads, hotAfter))
	if old := slot.Load(); old>>16 == tag && (period-old>>4)&0xfff <= 1 {
		count = min(count+old&0xf, hotAfter)
	}
	slot.Store(tag<<16 | period&0xfff<<4 | count)
	return count == hotAfter
}

// settle gives the owned entries all the memory that the copies do not need,
// less some room for them to grow.
func (h *hotCopies) settle() {
	h.mu.Lock()
	defer h.mu.Unlock()
	used := h.store.Stats().Bytes
	borrowed := min(h.memory/8, used+used/4)
	h.borrowed.Store(borrowed)
	h.owned.SetBudget(h.memory - borrowed)
}

// copyIfHot keeps what peer answered, if the key is in demand and nothing has
// replaced it since peer was asked. The key's stripe is locked.
func (g *Group) copyIfHot(key string, a Answer, peer Peer, asked instant, reads int) {
	life := asked.add(g.opt.HotTTL) - asked
	e, ok := g.entryFrom(a, asked)
	if !ok || life == 0 {
		return
	}
	h, hash := g.hot, g.hash(key)
	if !h.sighted(hash, uint32(asked/life), reads) || !g.fence.trusts(hash, peer.Name(), asked) {
		return
	}
	e.Expires = min(e.Expires, int64(asked+life))
	h.store.Set(key, e.Meta, e.data)
	if borrowed := h.borrowed.Load(); borrowed < h.memory/8 && h.store.Stats().Bytes > borrowed {
		h.settle()
	}
}
