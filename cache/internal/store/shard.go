package store

import "sync"

const (
	cacheLine = 64

	// indexCost is the most that an entry's place in the index costs: a table
	// has eight bytes a cell and is kept at least half full.
	indexCost = 16
	minCells  = 8

	// Past warmBytes the processor fetches ahead by itself.
	warmBytes = 1536
)

// A cell of a table holds a key's hash above the ref of its entry, or is zero.
func cellOf(hash uint32, r ref) uint64 { return uint64(hash)<<32 | uint64(r) }

func hashIn(cell uint64) uint32 { return uint32(cell >> 32) }

// A table is a hash table with linear probing. A cell's home grows with its
// hash, so a table can have any length and is resized in one sequential pass.
type table []uint64

func (t table) home(hash uint32) int { return int(uint64(hash) * uint64(len(t)) >> 32) }

func (t table) next(i int) int {
	if i++; i == len(t) {
		return 0
	}
	return i
}

// seek returns the place of cell, or else of the gap where it belongs.
func (t table) seek(cell uint64) int {
	i := t.home(hashIn(cell))
	for t[i] != cell && t[i] != 0 {
		i = t.next(i)
	}
	return i
}

// erase empties place i, and moves back the cells that had probed past it.
func (t table) erase(i int) {
	for j := t.next(i); t[j] != 0; j = t.next(j) {
		home := t.home(hashIn(t[j]))
		stays := i < home && home <= j
		if j < i {
			stays = i < home || home <= j
		}
		if !stays {
			t[i], i = t[j], j
		}
	}
	t[i] = 0
}

// A lane is a lock on a cache line of its own.
type lane struct {
	sync.Mutex
	_ [cacheLine - 8]byte
}

// A shard is one part of the index. A reader locks any one of its lanes and a
// writer all of them, so that readers of the same key on different cores write
// to no common memory, as they would with a sync.RWMutex.
//
// Only the holder of Store.mu changes a shard, and may read it without a lane.
type shard struct {
	lanes []lane
	cells words
	count int
}

func (h *shard) table() table { return h.cells.at }

// enter locks a lane for a reader.
func (h *shard) enter(buf *Buffer) *lane {
	mask := uint32(len(h.lanes) - 1)
	l := &h.lanes[buf.lane&mask]
	if !l.TryLock() {
		buf.lane++
		l = &h.lanes[buf.lane&mask]
		l.Lock()
	}
	return l
}

func (h *shard) lock() {
	for i := range h.lanes {
		h.lanes[i].Lock()
	}
}

func (h *shard) unlock() {
	for i := range h.lanes {
		h.lanes[i].Unlock()
	}
}

// find returns the entry of key, or 0 and nil.
func find[K string | []byte](a *arena, h *shard, hash uint32, key K) (ref, *entry) {
	t := h.table()
	if len(t) == 0 {
		return 0, nil
	}
	for i := t.home(hash); t[i] != 0; i = t.next(i) {
		if hashIn(t[i]) == hash {
			if e := a.entry(ref(t[i])); string(e.key()) == string(key) {
				return ref(t[i]), e
			}
		}
	}
	return 0, nil
}

// warm starts to fetch, all at once, the record that hash most likely stands for.
// Otherwise its value would be asked of memory only once its header had come.
func (h *shard) warm(a *arena, hash uint32) (sum byte) {
	t := h.table()
	if len(t) == 0 {
		return 0
	}
	for i := t.home(hash); t[i] != 0; i = t.next(i) {
		if hashIn(t[i]) == hash {
			slot := a.slot(ref(t[i]))
			for at := 0; at < min(len(slot), warmBytes); at += cacheLine {
				sum += slot[at]
			}
			break
		}
	}
	return sum
}

// current returns the entry that a cell read earlier stands for now, or 0. If
// the entry has moved or been replaced, its hash is evidence enough: a mistake
// only bends the eviction order.
func (h *shard) current(cell uint64) (r ref) {
	t := h.table()
	if len(t) == 0 {
		return 0
	}
	for i := t.home(hashIn(cell)); t[i] != 0; i = t.next(i) {
		if t[i] == cell {
			return ref(cell)
		}
		if hashIn(t[i]) == hashIn(cell) {
			r = ref(t[i])
		}
	}
	return r
}

func (h *shard) insert(a *arena, hash uint32, r ref) {
	if h.count++; h.count*5 > len(h.table())*4 {
		h.resize(a)
	}
	h.replace(hash, r, r)
}

// replace points the index at to instead of from. Once it returns, no reader
// is looking at from.
func (h *shard) replace(hash uint32, from, to ref) {
	i := h.table().seek(cellOf(hash, from))
	h.lock()
	h.table()[i] = cellOf(hash, to)
	h.unlock()
}

// remove takes r out of the index. Once it returns, no reader is looking at r.
func (h *shard) remove(a *arena, hash uint32, r ref) {
	i := h.table().seek(cellOf(hash, r))
	h.lock()
	h.table().erase(i)
	h.unlock()
	if h.count--; h.count*2 < len(h.table()) && len(h.table()) > minCells {
		h.resize(a)
	}
}

// resize makes the table five eighths full. Readers use the old one meanwhile.
func (h *shard) resize(a *arena) {
	old, fresh := h.cells, a.allocWords(max(minCells, h.count*8/5))
	for _, cell := range old.at {
		if cell != 0 {
			fresh.at[table(fresh.at).seek(cell)] = cell
		}
	}
	h.swap(fresh)
	a.freeWords(old)
}

func (h *shard) swap(cells words) {
	h.lock()
	h.cells = cells
	h.unlock()
}

// between appends the entries whose hashes are from lo to hi, both included.
func (h *shard) between(refs []ref, lo, hi uint32) []ref {
	t := h.table()
	if len(t) == 0 {
		return refs
	}
	i, span := t.home(lo), t.home(hi)-t.home(lo)
	for n := 0; n < len(t) && (n <= span || t[i] != 0); n, i = n+1, t.next(i) {
		if hash := hashIn(t[i]); t[i] != 0 && lo <= hash && hash <= hi {
			refs = append(refs, ref(t[i]))
		}
	}
	return refs
}
