package store

// The parts of largeEntry.holders. Whoever brings it to zero frees the block.
const (
	heldByStore  = 1
	heldByReader = 2 // added once for each reader
)

// A Buffer holds the value that Get returned: a copy of a small one, a pin on
// a large one. The zero value is ready to use. Reusing a Buffer is what makes
// hits free of allocation. It serves any Store, but one goroutine at a time,
// and must not be copied once used.
type Buffer struct {
	meta    Meta
	scratch []byte
	rare    string // the last content type that was not interned
	arena   *arena // non-nil while a value is pinned
	pinned  ref
	noted   note
	warmed  byte   // unread; it keeps the compiler from dropping shard.warm
	lane    uint32 // moves on when another reader is met there
}

// Release ends the use of the last value. It must be called before a Buffer is
// dropped, or a pinned value's memory is never freed. Calling it again does
// nothing.
func (b *Buffer) Release() {
	if b.arena != nil {
		b.arena.unpin(b.pinned)
		b.arena = nil
	}
}

// hold returns e's value in a form that outlives the lock on e's shard.
func (b *Buffer) hold(a *arena, r ref, e *entry) []byte {
	if !e.isLarge() {
		b.scratch = append(b.scratch[:0], e.value()...)
		return b.scratch
	}
	e.large().holders.Add(heldByReader)
	b.arena, b.pinned = a, r
	return e.value()
}

func (a *arena) unpin(r ref) {
	if e := a.entry(r); e.large().holders.Add(-heldByReader) == 0 {
		a.pinned.Add(-e.cost())
		a.free(r, e.size())
	}
}

// disown ends the store's hold, if it has one, on a large entry that no new
// reader can find. It reports whether the caller must now free the block.
func (a *arena) disown(r ref) bool {
	e := a.entry(r)
	if e.large().holders.Load()&heldByStore == 0 {
		return false
	}
	cost := e.cost() // e may be gone as soon as the hold ends
	a.pinned.Add(cost)
	if e.large().holders.Add(-heldByStore) != 0 {
		return false
	}
	a.pinned.Add(-cost)
	return true
}
