package store

import (
	"strings"
	"sync"
)

// contentTypes interns up to 255 content types at a time, so that an entry
// pays one byte for its type and a hit returns it without allocating. Further
// types are kept in their entries.
type contentTypes struct {
	// names is indexed by id and read without mu: an element changes only
	// while no entry has its id. Id 0 is never given out.
	names [256]string

	mu    sync.Mutex
	ids   map[string]uint8
	users [256]int
}

// acquire returns the id of name, to be released later, or 0 if it has none.
func (c *contentTypes) acquire(name string) uint8 {
	if name == "" {
		return 0
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	id, ok := c.ids[name]
	if !ok {
		if len(c.ids) == len(c.names)-1 {
			return 0
		}
		for id = 1; c.users[id] > 0; id++ {
		}
		c.names[id] = strings.Clone(name)
		c.ids[c.names[id]] = id
	}
	c.users[id]++
	return id
}

// release undoes n calls of acquire.
func (c *contentTypes) release(id uint8, n int) {
	if id == 0 || n == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.users[id] -= n; c.users[id] == 0 {
		delete(c.ids, c.names[id])
	}
}

// of returns e's content type. For one that is not interned it allocates,
// unless it equals *last, where it is then left for the next call.
func (c *contentTypes) of(e *entry, last *string) string {
	if e.typeLen == 0 {
		return c.names[e.typeID]
	}
	if *last != string(e.inlineType()) {
		*last = string(e.inlineType())
	}
	return *last
}
