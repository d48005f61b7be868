package store

import "math"

const (
	// history is how many requests the sketch remembers for each entry.
	history = 16

	// A shadow is sized for this many entries, which leaves room to drift.
	shadowEntries = shadowSlots * 4 / 5

	// The tuning is reviewed each time the requests reach an eighth of the
	// entries. Scores fade over 80 reviews.
	reviewsPerTurnover = 8
	scoreKept          = 1 - 1.0/80

	// A rival must lead by this many hits for each entry to take over.
	leadToWin = 0.02

	// The window grows by at most this share at a review. Growing it evicts from
	// the main space, which is not undone if the change proves a mistake.
	windowGrowth = 0.1
)

// adaptive is W-TinyLFU that tunes itself. It runs a shadow for each of seven
// tunings, from strict about frequency to plain LRU, and follows the one that
// has scored best of late. Trying them side by side on the same requests takes
// out the noise that misleads a climb along the real hit ratio, and finds a
// distant optimum as quickly as a near one.
type adaptive struct {
	tinyLFU
	store    *Store
	capacity int64 // how many entries like the present ones fit the budget
	shadows  []*shadow
	leader   *shadow
	share    float64 // the part of all keys that the shadows see
	requests int64   // that they have seen since the last review
}

func newAdaptive(s *Store) *adaptive {
	first := tuning{window: 0.01, wary: true}
	return &adaptive{store: s, tinyLFU: tinyLFU{queues: &s.queues, tuning: first, sketch: new(sketch)}}
}

func (p *adaptive) add(r ref) {
	stats := &p.store.stats
	p.budget = p.store.room()
	p.capacity = max(p.budget/(stats.Bytes/stats.Entries), 1)
	p.sketch.fit(p.arena, int(stats.Entries), p.store.shards)
	p.fitShadows()
	p.observe(p.arena.entry(r))
	p.tinyLFU.add(r)
}

func (p *adaptive) hit(r ref) {
	p.observe(p.arena.entry(r))
	p.tinyLFU.hit(r)
}

func (p *adaptive) victim(incoming int64) ref {
	p.budget = p.store.room()
	return p.tinyLFU.victim(incoming)
}

// fitShadows starts the shadows, and keeps their sample to a size that they hold.
func (p *adaptive) fitShadows() {
	if p.shadows == nil {
		for _, t := range []tuning{p.tuning, {window: 0.01}, {window: 0.1}, {window: 0.25}, {window: 0.5}, {window: 0.75}, {window: 1}} {
			if h := newShadow(p.tinyLFU, t); h != nil {
				p.shadows = append(p.shadows, h)
			}
		}
	}
	share := min(shadowEntries/float64(p.capacity), 1)
	if share > p.share*0.8 && share < p.share*1.5 {
		return
	}
	p.share = share
	for _, h := range p.shadows {
		for hash, r := range h.byHash {
			if !p.sampled(hash) {
				h.drop(r)
			}
		}
	}
}

func (p *adaptive) sampled(hash uint32) bool {
	return float64(hash*0x9e3779b1) <= p.share*math.MaxUint32 // mixed, to spread over the sketch
}

func (p *adaptive) observe(e *entry) {
	p.sketch.add(e.hash, history*p.capacity)
	if !p.sampled(e.hash) {
		return
	}
	for _, h := range p.shadows {
		h.budget = int64(p.share * float64(p.budget))
		h.request(e)
	}
	entries := p.share * float64(p.capacity)
	if p.requests++; float64(p.requests*reviewsPerTurnover) >= entries && len(p.shadows) > 0 {
		p.requests = 0
		p.review(leadToWin * entries)
	}
}

// review moves the real cache towards the leader, after letting a shadow that
// is ahead of it by more than lead take its place.
func (p *adaptive) review(lead float64) {
	best := p.shadows[0]
	for _, h := range p.shadows {
		if h.score > best.score {
			best = h
		}
	}
	if p.leader == nil || best.score > p.leader.score+lead {
		p.leader = best
	}
	p.tuning = tuning{window: min(p.leader.window, p.window+windowGrowth), wary: p.leader.wary}
	for _, h := range p.shadows {
		h.score *= scoreKept
	}
}
