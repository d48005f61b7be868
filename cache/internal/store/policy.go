package store

// A policy arranges the queues and picks what to evict. Its user holds
// Store.mu, and takes entries out of the queues itself.
type policy interface {
	// add queues a new entry.
	add(r ref)
	// hit notes a use of a queued entry.
	hit(r ref)
	// victim picks the entry to evict for a newcomer of the given cost. At
	// least one entry is queued.
	victim(incoming int64) ref
}

// lru evicts the entry that was used longest ago.
type lru struct{ *queues }

func (p lru) add(r ref)        { p.push(window, r) }
func (p lru) hit(r ref)        { p.move(window, r) }
func (p lru) victim(int64) ref { return p.of[window].oldest }
