package store

import (
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"
)

const (
	maxSpares     = 64
	maxSpareBytes = 32 << 20
)

// A block is a run of memory in a region, and how much of it may be resident.
type block struct {
	ref
	size int
}

// An arena hands out blocks of memory from outside the Go heap. It maps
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

	// A full cache frees about what it next allocates, and faulting pages in
	// costs far more than filling them. So the last few blocks freed stay resident.
	spares                 []block
	spareBytes, spareLimit int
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

// slot returns the memory of r if it is a slot, and else nothing.
func (a *arena) slot(r ref) []byte {
	g := a.region(r)
	stride := int(g.stride[r.page()])
	return g.mem[r.page()*pageSize+r.slot()*stride:][:stride]
}

func (a *arena) entry(r ref) *entry { return (*entry)(a.pointer(r)) }

// alloc returns a block of at least size bytes, or 0 if memory has run out.
func (a *arena) alloc(size int, u use) ref {
	size = resident(size)
	a.mu.Lock()
	defer a.mu.Unlock()
	for i, b := range slices.Backward(a.spares) {
		if g := a.region(b.ref); g.use == u && g.order == orderOf(size) && size <= len(g.mem) {
			a.spares = slices.Delete(a.spares, i, i+1)
			a.spareBytes -= b.size
			if size < b.size {
				discard(g.mem[b.page()*pageSize:][size:b.size])
			}
			return b.ref
		}
	}
	return a.carve(size, u)
}

// allocSlots returns the first slot of a page of slots, or 0.
func (a *arena) allocSlots(stride int) ref {
	page := a.alloc(pageSize, forSlots)
	if page != 0 {
		a.region(page).stride[page.page()] = uint16(stride)
	}
	return page
}

// free takes back a block that was allocated with the given size.
func (a *arena) free(r ref, size int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	b := block{r, resident(size)}
	if b.size > a.spareLimit {
		a.release(b)
		return
	}
	a.spares = append(a.spares, b)
	a.spareBytes += b.size
	a.trimSpares()
}

// keepSpare sets how much freed memory may stay resident for reuse.
func (a *arena) keepSpare(limit int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.spareLimit = limit
	a.trimSpares()
}

func (a *arena) trimSpares() {
	for len(a.spares) > maxSpares || a.spareBytes > a.spareLimit {
		a.release(a.spares[0])
		a.spareBytes -= a.spares[0].size
		a.spares = slices.Delete(a.spares, 0, 1)
	}
}

// clear frees all that the store holds, and keeps no spares from then on. A
// pinned entry stays until its last reader lets go.
func (a *arena) clear() {
	a.keepSpare(0)
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, g := range *a.regions.Load() {
		switch {
		case g == nil:
		case g.use != forLarge:
			a.dropRegion(g)
		default:
			for page, taken := range g.taken {
				if r := g.first + ref(page<<slotBits); taken && a.disown(r) {
					a.release(block{r, resident(a.entry(r).size())})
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

// sizeOfWords returns how much of its block an array makes resident. A long one
// has huge pages.
func sizeOfWords(n int) int {
	if n*8 <= hugePage {
		return n * 8
	}
	return (n*8 + hugePage - 1) &^ (hugePage - 1)
}

func (a *arena) allocWords(n int) words {
	if n*8 > maxSlot {
		if r := a.alloc(sizeOfWords(n), forWords); r != 0 {
			w := words{unsafe.Slice((*uint64)(a.pointer(r)), n), r}
			clear(w.at)
			return w
		}
	}
	return words{at: make([]uint64, n)}
}

func (a *arena) freeWords(w words) {
	if w.block != 0 {
		a.free(w.block, sizeOfWords(len(w.at)))
	}
}
