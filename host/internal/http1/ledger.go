package http1

import (
	"sync"
	"sync/atomic"
)

// A ledger counts the memory whose release depends on a client. Past the soft
// limit, stalled clients lose their connections; past the hard one, nothing
// more is granted. No one item counts for more than the soft limit, so a value
// of any size can pass.
type ledger struct {
	soft, hard int64
	used       atomic.Int64

	mu      sync.Mutex
	readers map[*byte]int // how many slow readers share each value
}

func (l *ledger) short() bool { return l.used.Load() > l.soft }

func (l *ledger) take(n int64) bool {
	if l.used.Add(n) > l.hard {
		l.used.Add(-n)
		return false
	}
	return true
}

func (l *ledger) give(n int64) { l.used.Add(-n) }

// share counts a value that is not empty, once for all of its readers.
func (l *ledger) share(value []byte) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.readers[&value[0]] == 0 && !l.take(min(int64(len(value)), l.soft)) {
		return false
	}
	l.readers[&value[0]]++
	return true
}

func (l *ledger) unshare(value []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.readers[&value[0]]--; l.readers[&value[0]] == 0 {
		delete(l.readers, &value[0])
		l.give(min(int64(len(value)), l.soft))
	}
}
