package cache

import "sync/atomic"

// Stats are a group's gauges and counters on one node.
type Stats struct {
	Budget     int64 // Options.Memory
	Entries    int64 // held now, hot copies and remembered absences included
	Bytes      int64 // what they cost, bookkeeping included
	Payload    int64 // the keys and values among Bytes
	HotEntries int64 // the hot copies among Entries
	HotBytes   int64 // the hot copies among Bytes

	// Each read by this node's own callers counts in one of these five.
	Hits         uint64 // a fresh entry
	HotHits      uint64 // a hot copy
	StaleHits    uint64 // an expired entry, served without waiting
	NegativeHits uint64 // a remembered absence
	Misses       uint64 // had to wait for a peer or the Getter

	Collapsed    uint64 // waits that shared another caller's load or fetch
	Loads        uint64 // calls of the Getter
	LoadErrors   uint64 // those that failed, absences apart
	Refused      uint64 // loads refused by a full queue or by back-off
	Filtered     uint64 // loads spared because KnownKeys ruled the key out
	PeerFetches  uint64 // keys asked of other members
	PeerErrors   uint64 // those that the member did not answer
	PeerRequests uint64 // keys that other members asked of this node
	Inherited    uint64 // entries taken over from other members
	Evictions    uint64 // entries that left for want of memory
	Puts         uint64 // calls of Put on this node
	Deletes      uint64 // calls of Delete on this node
	Flushes      uint64 // calls of Flush on this node

	Loading    int  // loads and writes running now
	Queued     int  // those waiting for their turn
	BackingOff bool // the origin is failing, and is being spared
}

type counters struct {
	// Hits are counted in lanes, a cache line each, so that cores do not contend.
	lanes [32]struct {
		hits [2]atomic.Uint64 // by Source: FromMemory, FromHotCopy
		_    [112]byte
	}
	staleHits, negativeHits, misses, collapsed       atomic.Uint64
	loads, loadErrors, refused, filtered             atomic.Uint64
	peerFetches, peerErrors, peerRequests, inherited atomic.Uint64
	puts, deletes, flushes                           atomic.Uint64
}

func (c *counters) hit(lane uint32, from Source) {
	c.lanes[lane%uint32(len(c.lanes))].hits[from].Add(1)
}

// Stats returns the group's figures. They are not read at a single instant.
func (g *Group) Stats() Stats {
	c, owned := &g.count, g.owned.Stats()
	s := Stats{
		Budget:       g.opt.Memory,
		Entries:      owned.Entries,
		Bytes:        owned.Bytes,
		Payload:      owned.Payload,
		Evictions:    owned.Evictions,
		StaleHits:    c.staleHits.Load(),
		NegativeHits: c.negativeHits.Load(),
		Misses:       c.misses.Load(),
		Collapsed:    c.collapsed.Load(),
		Loads:        c.loads.Load(),
		LoadErrors:   c.loadErrors.Load(),
		Refused:      c.refused.Load(),
		Filtered:     c.filtered.Load(),
		PeerFetches:  c.peerFetches.Load(),
		PeerErrors:   c.peerErrors.Load(),
		PeerRequests: c.peerRequests.Load(),
		Inherited:    c.inherited.Load(),
		Puts:         c.puts.Load(),
		Deletes:      c.deletes.Load(),
		Flushes:      c.flushes.Load(),
		Loading:      len(g.gate.running),
		Queued:       int(g.gate.queued.Load()),
		BackingOff:   g.backoff.tripped(),
	}
	for i := range c.lanes {
		s.Hits += c.lanes[i].hits[FromMemory].Load()
		s.HotHits += c.lanes[i].hits[FromHotCopy].Load()
	}
	if g.hot != nil {
		hot := g.hot.store.Stats()
		s.HotEntries, s.HotBytes = hot.Entries, hot.Bytes
		s.Entries += s.HotEntries
		s.Bytes += s.HotBytes
		s.Payload += hot.Payload
		s.Evictions += hot.Evictions
	}
	return s
}
