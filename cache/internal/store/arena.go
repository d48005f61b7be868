package store

import (
	"math/bits"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"
)

const (
	slotBits   = 10 // a page holds at most 1,024 entries
	pageBits   = 7  // a region holds 128 pages
	regionBits = 32 - pageBits - slotBits

	pageSize    = 64 << 10
	regionPages = 1 << pageBits
	regionSize  = regionPages * pageSize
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
	forStore use = iota // slab pages and tables, which only the store points into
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
}

func (g *region) full() bool { return g.blocks == regionPages>>g.order }

// An arena hands out zeroed blocks of memory from outside the Go heap. It maps
// regions rather than single blocks because systems limit the number of
// mappings, and the Go runtime dies when it meets that limit.
type arena struct {
	// regions is indexed by ref.region. It is read without mu: an element
	// changes only while no ref into it exists.
	regions atomic.Pointer[[]*region]
	pinned  atomic.Int64 // the cost of the entries that only readers still hold

	mu     sync.Mutex
	open   [uses][pageBits + 1][]*region // the regions that have a free block
	vacant []int                         // free places in regions
}

func newArena() *arena {
	a := new(arena)
	a.regions.Store(&[]*region{nil})
	return a
}

func (a *arena) region(r ref) *region { return (*a.regions.Load())[r.region()] }

// pointer returns the address of a block or slot.
func (a *arena) pointer(r ref) unsafe.Pointer {
	g := a.region(r)
	return unsafe.Pointer(&g.mem[r.page()*pageSize+r.slot()*int(g.stride[r.page()])])
}

func (a *arena) entry(r ref) *entry { return (*entry)(a.pointer(r)) }

// alloc returns a block of at least size bytes, or 0 if memory has run out.
func (a *arena) alloc(size int, u use) ref {
	order := min(bits.Len(uint(size-1)/pageSize), pageBits)
	a.mu.Lock()
	defer a.mu.Unlock()
	open := &a.open[u][order]
	if len(*open) == 0 {
		g := a.addRegion(max(regionSize, resident(size)))
		if g == nil {
			return 0
		}
		g.order, g.use = order, u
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

// allocSlots returns the first slot of a page of slots, or 0.
func (a *arena) allocSlots(stride int) ref {
	page := a.alloc(pageSize, forStore)
	if page != 0 {
		a.region(page).stride[page.page()] = uint16(stride)
	}
	return page
}

// free gives a block back, of which the first size bytes may have been written.
func (a *arena) free(r ref, size int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.freeLocked(r, size)
}

func (a *arena) freeLocked(r ref, size int) {
	g := a.region(r)
	if g.blocks == 1 {
		a.dropRegion(g)
		return
	}
	if g.full() {
		a.open[g.use][g.order] = append(a.open[g.use][g.order], g)
	}
	discard(g.mem[r.page()*pageSize:][:resident(size)])
	g.taken[r.page()] = false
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

// clear frees all that the store holds. A pinned entry stays until its last
// reader lets go.
func (a *arena) clear() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, g := range *a.regions.Load() {
		switch {
		case g == nil:
		case g.use == forStore:
			a.dropRegion(g)
		default:
			for page, taken := range g.taken {
				if r := g.first + ref(page<<slotBits); taken && a.disown(r) {
					a.freeLocked(r, a.entry(r).size())
				}
			}
		}
	}
}

// resident rounds size up to whole pages of the operating system.
func resident(size int) int {
	page := os.Getpagesize()
	return (size + page - 1) &^ (page - 1)
}

// A words is a zeroed array, in the arena if it is big enough to be worth a
// block and one can be had.
type words struct {
	at    []uint64
	block ref
}

func (a *arena) allocWords(n int) words {
	if n*8 > maxSlot {
		if r := a.alloc(n*8, forStore); r != 0 {
			return words{unsafe.Slice((*uint64)(a.pointer(r)), n), r}
		}
	}
	return words{at: make([]uint64, n)}
}

func (a *arena) freeWords(w words) {
	if w.block != 0 {
		a.free(w.block, len(w.at)*8)
	}
}
