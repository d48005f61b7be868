package store

import (
	"math/bits"
	"slices"
)

const (
	slotBits   = 10 // a page holds at most 1,024 entries
	pageBits   = 7  // a region holds 128 pages
	regionBits = 32 - pageBits - slotBits

	pageSize    = 64 << 10
	regionPages = 1 << pageBits
	regionSize  = regionPages * pageSize
	hugePage    = 2 << 20
)

// A ref locates an entry or a block: region, page and slot, from the high bits
// down. Region 0 is never used, so the zero ref means none.
type ref uint32

func (r ref) region() int { return int(r >> (pageBits + slotBits)) }
func (r ref) page() int   { return int(r>>slotBits) % regionPages }
func (r ref) slot() int   { return int(r % (1 << slotBits)) }

// A use says what the blocks of a region hold.
type use uint8

const (
	forSlots use = iota // the pages of slabs and shadows
	forWords            // tables and the sketch
	forLarge            // large entries, which readers may pin
	uses
)

// A region is one mapping, cut into equal blocks of 1<<order pages. Only the
// part of a block that was written is resident, so rounding a block up to a
// power of two costs addresses and no memory.
type region struct {
	mem    []byte
	stride [regionPages]uint16 // the slot size of each slab page
	taken  [regionPages]bool   // by a block's first page
	blocks int                 // how many are taken
	first  ref
	order  int
	use    use
	huge   bool // whether the system may give it huge pages
}

func (g *region) full() bool { return g.blocks == regionPages>>g.order }

// orderOf returns the order of the regions that serve a size. Those of the
// highest order have one block, as long as it needs to be.
func orderOf(size int) int { return min(bits.Len(uint(size-1)/pageSize), pageBits) }

// The methods below are called with arena.mu held.

// carve takes a block that is not resident yet, or returns 0.
func (a *arena) carve(size int, u use) ref {
	order := orderOf(size)
	open := &a.open[u][order]
	if len(*open) == 0 {
		g := a.addRegion(max(regionSize, size))
		if g == nil {
			return 0
		}
		g.order, g.use = order, u
		g.huge = a.deservesHugePages(g)
		allowHugePages(g.mem, g.huge)
		*open = append(*open, g)
	}
	g := (*open)[len(*open)-1]
	page := 0
	for g.taken[page] {
		page += 1 << order
	}
	g.taken[page] = true
	g.blocks++
	if g.full() {
		*open = slices.Delete(*open, len(*open)-1, len(*open))
	}
	return g.first + ref(page<<slotBits)
}

// deservesHugePages weighs speed against waste. In a big cache a hit spends much
// of its time on missing the TLB.
func (a *arena) deservesHugePages(g *region) bool {
	if g.use == forWords {
		return pageSize<<g.order > hugePage // see sizeOfWords
	}
	// Slots fill a region from its start, so huge pages waste little there. The
	// first region does without them, to keep a small cache small.
	return g.use == forSlots && slices.ContainsFunc(*a.regions.Load(), func(other *region) bool {
		return other != nil && other != g && other.use == forSlots
	})
}

// release gives a block's memory back to the system.
func (a *arena) release(b block) {
	g := a.region(b.ref)
	if g.blocks == 1 {
		a.dropRegion(g)
		return
	}
	if g.full() {
		a.open[g.use][g.order] = append(a.open[g.use][g.order], g)
	}
	if g.huge && g.use == forSlots {
		g.huge = false
		allowHugePages(g.mem, false) // or the kernel would fill the gap again
	}
	discard(g.mem[b.page()*pageSize:][:b.size])
	g.taken[b.page()] = false
	g.blocks--
}

func (a *arena) addRegion(size int) *region {
	regions := *a.regions.Load()
	if len(a.vacant) == 0 {
		if len(regions) == 1<<regionBits {
			return nil
		}
		a.vacant = append(a.vacant, len(regions))
		regions = append(regions, nil)
		a.regions.Store(&regions)
	}
	mem := mapMemory(size)
	if mem == nil {
		return nil
	}
	id := a.vacant[len(a.vacant)-1]
	a.vacant = a.vacant[:len(a.vacant)-1]
	regions[id] = &region{mem: mem, first: ref(id) << (pageBits + slotBits)}
	return regions[id]
}

func (a *arena) dropRegion(g *region) {
	open := &a.open[g.use][g.order]
	if i := slices.Index(*open, g); i >= 0 {
		*open = slices.Delete(*open, i, i+1)
	}
	(*a.regions.Load())[g.first.region()] = nil
	a.vacant = append(a.vacant, g.first.region())
	unmapMemory(g.mem)
}
