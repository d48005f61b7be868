package store

// A tuning sets how a tinyLFU weighs recency against frequency.
type tuning struct {
	// window is the share of the budget that is plain LRU. At 1, all of it is.
	window float64

	// wary makes a candidate win by two requests, not one. In a loop, each key
	// leads those behind it by one, and letting it in evicts the next one needed.
	wary bool
}

// tinyLFU is the W-TinyLFU policy of Einziger, Friedman and Manes. New entries
// wait in an LRU window. The one that leaves it is a candidate for the main
// space, and gets in only if it was asked for more often than the entry that it
// would push out. So keys that come once, however many, displace nothing there.
type tinyLFU struct {
	*queues
	tuning
	sketch *sketch
	budget int64
}

func (p *tinyLFU) windowBytes() int64 { return int64(p.window * float64(p.budget)) }

func (p *tinyLFU) add(r ref) {
	p.push(window, r)
	// Those that needed room have had their contest in victim.
	for p.of[window].bytes > p.windowBytes() && p.of[window].oldest != r {
		p.move(probation, p.of[window].oldest)
	}
	p.trimProtected()
}

func (p *tinyLFU) hit(r ref) {
	if p.arena.entry(r).queue == window {
		p.move(window, r)
		return
	}
	p.move(protected, r)
	p.trimProtected()
}

// trimProtected leaves a fifth of the main space to probation.
func (p *tinyLFU) trimProtected() {
	for limit := max(p.budget-p.windowBytes(), 0) / 5 * 4; p.of[protected].bytes > limit; {
		p.move(probation, p.of[protected].oldest)
	}
}

func (p *tinyLFU) victim(incoming int64) ref {
	candidate, incumbent := p.of[window].oldest, p.of[probation].oldest
	if incumbent == 0 {
		incumbent = p.of[protected].oldest
	}
	if incumbent == 0 {
		return candidate
	}
	if candidate == 0 || p.of[window].bytes+incoming <= p.windowBytes() {
		return incumbent
	}
	toBeat := p.frequency(incumbent)
	if p.wary {
		toBeat++
	}
	if p.frequency(candidate) > toBeat {
		p.move(probation, candidate)
		return incumbent
	}
	if !p.wary && len(p.cursors) == 0 {
		p.move(probation, incumbent) // so that one entry with a great past does not bar the door
	}
	return candidate
}

func (p *tinyLFU) frequency(r ref) uint64 { return p.sketch.estimate(p.arena.entry(r).hash) }
