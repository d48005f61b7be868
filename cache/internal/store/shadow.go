package store

// shadowSlots is how many entries a shadow can hold: one page of bare headers.
const shadowSlots = pageSize / minSlot

// A shadow is a miniature cache without keys or values. It sees the requests
// for a sample of the keys, has the same part of the budget, and so scores about
// the hit ratio that the store would with its tuning.
type shadow struct {
	tinyLFU
	byHash map[uint32]ref
	spare  []ref
	score  float64 // hits, of which the older count for less
}

// newShadow returns a shadow, or nil if memory has run out.
func newShadow(like tinyLFU, t tuning) *shadow {
	a := like.arena
	page := a.allocSlots(minSlot)
	if page == 0 {
		return nil
	}
	h := &shadow{tinyLFU: like, byHash: map[uint32]ref{}, spare: make([]ref, shadowSlots)}
	h.queues, h.tuning = &queues{arena: a, surcharge: like.surcharge}, t
	for i := range h.spare {
		h.spare[i] = page + ref(i)
	}
	return h
}

// request plays a request for the real entry e.
func (h *shadow) request(e *entry) {
	if r, ok := h.byHash[e.hash]; ok {
		h.score++
		h.hit(r)
		return
	}
	cost := h.cost(e)
	if cost > h.budget {
		return
	}
	for len(h.spare) == 0 || h.bytes()+cost > h.budget {
		h.drop(h.victim(cost))
	}
	r := h.spare[len(h.spare)-1]
	h.spare = h.spare[:len(h.spare)-1]
	h.byHash[e.hash] = r

	// The header says what the entry costs, though no record follows it.
	header := h.arena.entry(r)
	*header = *e
	if e.isLarge() {
		header.large().valueLen = e.large().valueLen
	}
	h.add(r)
}

func (h *shadow) drop(r ref) {
	h.remove(r)
	delete(h.byHash, h.arena.entry(r).hash)
	h.spare = append(h.spare, r)
}
