package store

// A queueID says which queue an entry is in. While there is a cursor, entries
// only move to a later queue, which Recent relies on.
type queueID uint8

const (
	window    queueID = iota // all entries under LRU; the newcomers under adaptive
	protected                // adaptive: hit since they left the window
	probation                // adaptive: the rest
	queueCount

	hole   // marks a free slot of a slab
	cutOff // marks a hole that compaction is about to drop
)

// A queue is a doubly linked list of entries.
type queue struct {
	newest, oldest ref
	bytes          int64
}

// A cursor is the place of a walk through the queues: the entry to visit next,
// or 0 at the end of a queue.
type cursor struct {
	queue queueID
	next  ref
}

// queues holds every entry in one of its queues. Its user holds Store.mu.
type queues struct {
	arena     *arena
	surcharge int64 // what the policy spends on an entry, outside of it
	of        [queueCount]queue
	cursors   []*cursor
}

func (qs *queues) cost(e *entry) int64 { return e.cost() + qs.surcharge }

func (qs *queues) bytes() (sum int64) {
	for _, q := range qs.of {
		sum += q.bytes
	}
	return sum
}

// push makes r, which is in no queue, the newest of queue id.
func (qs *queues) push(id queueID, r ref) {
	e := qs.arena.entry(r)
	qs.of[id].bytes += qs.cost(e)
	qs.link(id, r, e)
}

// remove takes r out of its queue.
func (qs *queues) remove(r ref) {
	e := qs.arena.entry(r)
	qs.of[e.queue].bytes -= qs.cost(e)
	qs.unlink(r, e)
}

// move makes r the newest of queue id.
func (qs *queues) move(id queueID, r ref) {
	if e := qs.arena.entry(r); e.queue != id {
		qs.remove(r)
		qs.push(id, r)
	} else if e.newer != 0 {
		qs.unlink(r, e)
		qs.link(id, r, e)
	}
}

// relocate follows an entry that was copied to another slot.
func (qs *queues) relocate(from, to ref) {
	e := qs.arena.entry(to)
	qs.bridge(e, to, to)
	qs.redirect(from, to)
}

func (qs *queues) link(id queueID, r ref, e *entry) {
	e.queue, e.newer, e.older = id, 0, qs.of[id].newest
	qs.bridge(e, r, r)
}

func (qs *queues) unlink(r ref, e *entry) {
	qs.bridge(e, e.older, e.newer)
	qs.redirect(r, e.older)
}

// bridge sets the two links that point at e's place in its queue.
func (qs *queues) bridge(e *entry, fromNewer, fromOlder ref) {
	if e.newer == 0 {
		qs.of[e.queue].newest = fromNewer
	} else {
		qs.arena.entry(e.newer).older = fromNewer
	}
	if e.older == 0 {
		qs.of[e.queue].oldest = fromOlder
	} else {
		qs.arena.entry(e.older).newer = fromOlder
	}
}

func (qs *queues) redirect(from, to ref) {
	for _, c := range qs.cursors {
		if c.next == from {
			c.next = to
		}
	}
}
