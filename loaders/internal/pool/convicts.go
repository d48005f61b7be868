package pool

import (
	"slices"
	"time"
)

const (
	maxConvictedKeys = 256
	sentence         = 10 * time.Minute
)

// convicts remembers the latest keys that crashed or stalled an instance. The
// zero value is empty.
type convicts struct {
	until map[string]time.Time
	order []string // oldest first
}

func (c *convicts) has(key string) bool {
	until, ok := c.until[key]
	return ok && time.Now().Before(until)
}

func (c *convicts) add(key string) {
	if c.until == nil {
		c.until = make(map[string]time.Time)
	}
	if c.remove(key); len(c.order) == maxConvictedKeys {
		c.remove(c.order[0])
	}
	c.until[key] = time.Now().Add(sentence)
	c.order = append(c.order, key)
}

func (c *convicts) remove(key string) {
	if _, ok := c.until[key]; ok {
		delete(c.until, key)
		c.order = slices.DeleteFunc(c.order, func(other string) bool { return other == key })
	}
}
