package sdk

import (
	"context"
	"time"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// A call is its own context because context.WithDeadline, with its timer,
// costs a wasm guest more than all the rest of a quick load. It needs no timer:
// the host sends a cancel at the deadline.

func (c *call) Deadline() (time.Time, bool) {
	if c.deadline == 0 {
		return time.Time{}, false
	}
	return time.Unix(0, c.deadline), true
}

func (c *call) expired() bool { return c.deadline != 0 && time.Now().UnixNano() >= c.deadline }

func (c *call) Done() <-chan struct{} {
	c.guest.mu.Lock()
	defer c.guest.mu.Unlock()
	if c.done == nil {
		if c.done = make(chan struct{}); c.err != nil {
			close(c.done)
		}
	}
	return c.done
}

// Err looks at the clock, so that it ends a loop that lets no frame be taken.
func (c *call) Err() error {
	c.guest.mu.Lock()
	defer c.guest.mu.Unlock()
	if c.err == nil && c.expired() {
		c.end(context.DeadlineExceeded)
	}
	return c.err
}

func (c *call) Value(key any) any {
	if _, ok := key.(hostcall.ContextKey); ok {
		return c
	}
	return nil
}

// end ends the context and the wait for its host calls, which the host will
// not answer now. It needs guest.mu held.
func (c *call) end(err error) {
	if c.err != nil {
		return
	}
	if c.err = err; c.done != nil {
		close(c.done)
	}
	for _, h := range c.hostCalls {
		delete(c.guest.hostCalls, h.id)
		h.reply <- nil
	}
	c.hostCalls = nil
	c.announceRoom()
}
