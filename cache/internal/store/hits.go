package store

import (
	"sync"
	"sync/atomic"
)

// A hitLog holds the hits that the eviction order has not heard of yet. There
// is one for each lane.
type hitLog struct {
	mu      sync.Mutex
	pending atomic.Bool   // lets a writer pass an empty log without locking it
	round   atomic.Uint64 // counts the times that it was emptied
	n       int
	cells   [124]uint64 // brings the size to a whole number of cache lines
}

// A note is the last hit that a Buffer logged.
type note struct {
	cell  uint64
	log   *hitLog
	round uint64
}

// noteHit logs a hit, and applies the log if that fills it. It never waits:
// when others are in the way the hit goes unrecorded, which takes a load so
// heavy that any key worth keeping is soon hit again.
func (s *Store) noteHit(buf *Buffer, cell uint64) {
	mask := uint32(len(s.hits) - 1)
	log := &s.hits[buf.lane&mask]
	if last := &buf.noted; last.cell == cell && last.log == log && last.round == log.round.Load() {
		return // it is still in the log
	}
	if !log.mu.TryLock() {
		buf.lane++
		if log = &s.hits[buf.lane&mask]; !log.mu.TryLock() {
			return
		}
	}
	if log.n == 0 {
		log.pending.Store(true)
	}
	if log.n == 0 || log.cells[log.n-1] != cell {
		log.cells[log.n] = cell
		log.n++
	}
	buf.noted = note{cell, log, log.round.Load()}
	if log.n == len(log.cells) {
		if s.mu.TryLock() {
			s.applyHits(log)
			s.mu.Unlock()
		}
		log.empty()
	}
	log.mu.Unlock()
}

func (l *hitLog) empty() {
	l.n = 0
	l.round.Add(1)
}

// catchUp applies every log, so that a write sees the hits that came before it.
func (s *Store) catchUp() {
	for i := range s.hits {
		if log := &s.hits[i]; log.pending.Load() {
			log.mu.Lock()
			s.applyHits(log)
			log.empty()
			log.pending.Store(false)
			log.mu.Unlock()
		}
	}
}

func (s *Store) applyHits(log *hitLog) {
	if len(s.queues.cursors) > 0 {
		return // a hit would move its entry to where Recent has already been
	}
	for _, cell := range log.cells[:log.n] {
		if r := s.shard(hashIn(cell)).current(cell); r != 0 {
			s.policy.hit(r)
		}
	}
}
