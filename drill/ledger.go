//go:build linux

package main

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"
)

// A rule is something that the drill asserts.
type rule string

const (
	ruleIntact  rule = "never another key's bytes or a torn value"
	ruleFresh   rule = "never a value older than a write allows"
	ruleDurable rule = "every acknowledged write is in the database, once"
	rulePrompt  rule = "a live node answers within its timeout plus 3 s"
	ruleAlive   rule = "no node crashes, and all serve again afterwards"
	ruleTidy    rule = "goroutines, descriptors, processes and memory return"
)

func rules() []rule {
	return []rule{ruleIntact, ruleFresh, ruleDurable, rulePrompt, ruleAlive, ruleTidy}
}

// A ledger knows what was written and when, judges what is read, and keeps the
// breaches. It is safe for concurrent use.
type ledger struct {
	logf func(format string, args ...any)

	mu        sync.Mutex
	histories map[item]*history
	breaches  map[rule]int
}

// A history is the life of one item. Its writes do not overlap, and version 1
// is in the database from the start.
type history struct {
	writing bool
	issued  int   // the newest version that was sent anywhere
	floor   mark  // the newest version that every read must have
	waiting []ack // versions that become the floor once all members have heard

	acked, served map[int]bool
}

// A mark is a version, with the reason why no read may fall behind it.
type mark struct {
	version int
	why     string
}

// An ack is the end of a write.
type ack struct {
	outcome outcome
	began   time.Time
	at      time.Time
	by      *process
	missed  []string // the members that a 202 names
	version int      // set by endWrite
}

// An outcome is how far a write is known to have got.
type outcome int

const (
	unknown     outcome = iota // it may or may not be in the database
	stored                     // it is there, but its invalidation failed
	unconfirmed                // 202: some member has yet to hear of it
	confirmed                  // 204
)

// promised reports whether the members that missed the write are sure to hear
// of it. Queues are in memory, so a partition's far side need not if the writer
// has ended; a lone node drops its entries in any case.
func (a ack) promised() bool {
	return a.outcome == unconfirmed && (len(a.missed) < 2 || !a.by.ended())
}

func (a ack) mark(and string) mark {
	return mark{a.version, fmt.Sprintf("%s took it at %s, and %s", a.by.node.name, stamp(a.at), and)}
}

func newLedger(items []item, logf func(string, ...any)) *ledger {
	l := &ledger{logf: logf, histories: make(map[item]*history), breaches: make(map[rule]int)}
	for _, it := range items {
		l.histories[it] = &history{issued: 1, floor: mark{1, "it is the first"}, acked: map[int]bool{1: true}, served: map[int]bool{}}
	}
	return l
}

func (l *ledger) breach(r rule, format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.breachLocked(r, format, args...)
}

func (l *ledger) breachLocked(r rule, format string, args ...any) {
	const shown = 50
	if l.breaches[r]++; l.breaches[r] <= shown {
		l.logf("BREACH of %q: %s", r, fmt.Sprintf(format, args...))
	}
}

func (l *ledger) verdict() map[rule]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.breaches)
}

// beginWrite returns the item's next version, unless a write is under way.
func (l *ledger) beginWrite(it item) (version int, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	h := l.histories[it]
	if h.writing {
		return 0, false
	}
	h.writing = true
	h.issued++
	return h.issued, true
}

// endWrite records how the write that beginWrite began has ended.
func (l *ledger) endWrite(it item, a ack) {
	l.mu.Lock()
	defer l.mu.Unlock()
	h := l.histories[it]
	h.writing, a.version = false, h.issued
	if a.outcome == unknown {
		return
	}
	h.acked[a.version] = true
	h.waiting = append(h.waiting, a)
	h.raise(func(a ack) bool { return a.outcome == confirmed }, "answered 204")
}

// raise lifts the floor to the newest waiting write that is due.
func (h *history) raise(due func(ack) bool, why string) {
	for i, a := range slices.Backward(h.waiting) {
		if due(a) {
			h.floor, h.waiting = a.mark(why), h.waiting[i+1:]
			return
		}
	}
}

// delivered notes that at some time after since, no member was owed anything.
func (l *ledger) delivered(since time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, h := range l.histories {
		h.raise(func(a ack) bool { return a.promised() && a.at.Before(since) }, "nothing was pending at "+stamp(since))
	}
}

// floor returns the oldest version that a read which starts now at p may return.
func (l *ledger) floor(it item, p *process, now time.Time) mark {
	l.mu.Lock()
	defer l.mu.Unlock()
	h := l.histories[it]
	if h == nil {
		return mark{}
	}
	if it.group == groupHTTP {
		h.raise(func(a ack) bool { return now.Sub(a.at) > httpLifetime }, "what it replaced has expired")
	}
	for _, a := range slices.Backward(h.waiting) {
		if a.outcome == unconfirmed && p.ready.Before(a.began) && !slices.Contains(a.missed, p.node.url()) {
			return a.mark(fmt.Sprintf("its 202 named only %s", a.missed))
		}
	}
	return h.floor
}

// A reading is what one node answered for one item.
type reading struct {
	item  item
	floor mark // when the request started
	found bool
	value []byte
	where string
}

// judge checks a value or a "not found".
func (l *ledger) judge(r reading) {
	version, err := 0, error(nil)
	if r.found {
		version, err = r.item.versionOf(r.value)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch h := l.histories[r.item]; {
	case err != nil:
		l.breachLocked(ruleIntact, "%s gave %v for %s", r.where, err, r.item)
	case r.found && (h == nil || version > h.issued):
		l.breachLocked(ruleIntact, "%s gave version %d of %s, which was never written", r.where, version, r.item)
	case version < r.floor.version: // "not found" is older than any version
		l.breachLocked(ruleFresh, "%s gave version %d of %s, not %d: %s", r.where, version, r.item, r.floor.version, r.floor.why)
	case r.found:
		h.served[version] = true
	}
}

// audit compares the database with what was acknowledged and what was served,
// and returns how many values it holds.
func (l *ledger) audit(db *database) (rows int, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	type write struct {
		item    item
		version int
	}
	found := make(map[write]bool)
	err = db.each(func(it item, value []byte) {
		rows++
		version, err := it.versionOf(value)
		if err != nil {
			l.breachLocked(ruleIntact, "the database has %v under %s", err, it)
		} else if found[write{it, version}] {
			l.breachLocked(ruleDurable, "version %d of %s was written twice", version, it)
		}
		found[write{it, version}] = true
	})
	if err != nil {
		return rows, err
	}
	for it, h := range l.histories {
		for version := 1; version <= h.issued; version++ {
			if !found[write{it, version}] && (h.acked[version] || h.served[version]) {
				l.breachLocked(ruleDurable, "version %d of %s is not in the database (acknowledged: %t, served: %t)",
					version, it, h.acked[version], h.served[version])
			}
		}
	}
	return rows, nil
}

// stamp writes a time as the nodes' logs do, to the millisecond.
func stamp(t time.Time) string { return t.Format("15:04:05.000") }
