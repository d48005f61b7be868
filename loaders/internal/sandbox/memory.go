package sandbox

import (
	"slices"
	"sync/atomic"

	"github.com/tetratelabs/wazero/experimental"
)

// memory is an instance's linear memory. Where the system allows, it lies in
// address space of its own: growing copies nothing, untouched pages cost
// nothing, the collector's pacing does not count it, and it is returned the
// moment the instance ends. Failing that, it lies on the Go heap.
type memory struct {
	space []byte // nil on the heap
	data  []byte
	size  atomic.Int64
}

func (m *memory) Allocate(_, limit uint64) experimental.LinearMemory {
	m.space = reserve(limit)
	return m
}

func (m *memory) Reallocate(size uint64) []byte {
	switch old := uint64(len(m.data)); {
	case m.space == nil:
		m.data = slices.Grow(m.data, int(size-old))[:size]
	case size == old || commit(m.space[old:size]):
		m.data = m.space[:size:size]
	default:
		return nil
	}
	m.size.Store(int64(size))
	return m.data
}

// Free does nothing. wazero calls it while an exiting guest is still on the
// stack, and not at all after some failures; Run calls release instead.
func (m *memory) Free() {}

func (m *memory) release() {
	if m.space != nil {
		unreserve(m.space)
	}
	m.space, m.data = nil, nil
	m.size.Store(0)
}
