package store

import "math/bits"

const (
	minSlot = pageSize >> slotBits
	maxSlot = 16 << 10

	// Slot sizes go up in eight steps for each doubling from minSlot to maxSlot.
	classes = 8*8 + 1
)

// classOf returns the class with the smallest slots that hold size bytes.
func classOf(size int) int {
	if size <= minSlot {
		return 0
	}
	doublings := bits.Len(uint(size-1)/minSlot) - 1
	return 8*doublings + (size-1)>>(doublings+3) - 7
}

func strideOf(class int) int { return (8 + class%8) << (class/8 + 3) }

// A slab is an array of equal slots, spread over pages. Between writes it has
// no holes: the last entries move into them. So a slab wastes part of one page
// at most, whatever was stored and evicted before.
type slab struct {
	pages []ref
	holes []ref
	slots int // in use, holes included
}

// slabs keeps the entries that are not large. Its user holds Store.mu.
type slabs struct {
	arena   *arena
	byClass [classes]slab
	holed   []int // the classes that compact has to visit
}

// alloc returns a slot for size bytes, or 0 if memory has run out.
func (s *slabs) alloc(size int) ref {
	class := classOf(size)
	b := &s.byClass[class]
	if n := len(b.holes); n > 0 {
		r := b.holes[n-1]
		b.holes = b.holes[:n-1]
		return r
	}
	perPage := pageSize / strideOf(class)
	if b.slots == len(b.pages)*perPage {
		page := s.arena.allocSlots(strideOf(class))
		if page == 0 {
			return 0
		}
		b.pages = append(b.pages, page)
	}
	b.slots++
	return b.at(b.slots-1, perPage)
}

func (b *slab) at(i, perPage int) ref { return b.pages[i/perPage] + ref(i%perPage) }

// free makes a hole of a slot that no reader can find any more. No entry moves
// until compact.
func (s *slabs) free(r ref) {
	e := s.arena.entry(r)
	e.queue = hole
	class := classOf(e.size())
	b := &s.byClass[class]
	if len(b.holes) == 0 {
		s.holed = append(s.holed, class)
	}
	b.holes = append(b.holes, r)
}

// compact fills the holes and frees the pages that this empties. It calls
// moved for each entry that it has copied, while the original is still intact.
func (s *slabs) compact(moved func(from, to ref)) {
	for _, class := range s.holed {
		b := &s.byClass[class]
		perPage := pageSize / strideOf(class)
		keep := b.slots - len(b.holes)
		s.fillHoles(b, keep, perPage, moved)
		b.slots = keep
		for len(b.pages) > (keep+perPage-1)/perPage {
			s.arena.free(b.pages[len(b.pages)-1], pageSize)
			b.pages = b.pages[:len(b.pages)-1]
		}
	}
	s.holed = s.holed[:0]
}

// fillHoles moves the entries past the first keep slots into the holes among
// those slots, of which there are exactly as many.
func (s *slabs) fillHoles(b *slab, keep, perPage int, moved func(from, to ref)) {
	for i := keep; i < b.slots; i++ {
		if e := s.arena.entry(b.at(i, perPage)); e.queue == hole {
			e.queue = cutOff
		}
	}
	holes := b.holes
	for i := keep; i < b.slots; i++ {
		from := b.at(i, perPage)
		e := s.arena.entry(from)
		if e.queue == cutOff {
			continue
		}
		for s.arena.entry(holes[0]).queue == cutOff {
			holes = holes[1:]
		}
		to := s.arena.entry(holes[0])
		*to = *e // first, so that record has the new length
		copy(to.record()[headerSize:], e.record()[headerSize:])
		moved(from, holes[0])
		holes = holes[1:]
	}
	b.holes = b.holes[:0]
	if cap(b.holes) > 2*batch {
		b.holes = nil
	}
}
