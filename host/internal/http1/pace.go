package http1

import (
	"errors"
	"net"
	"os"
	"time"

	"github.com/ringfill/ringfill/internal/directio"
)

// pace follows the transfer under way, in either direction. Each blocking call
// is cut into slices, and between two slices the connection decides whether the
// client still deserves what it holds.
type pace struct {
	limit  time.Duration // for which this transfer may stall
	moved  int           // since conn.since
	failed bool          // a write failed, so the client has part of a reply at most
	vector [2][]byte
	queue  net.Buffers // what is left of vector; a field, so that it is not allocated
}

func (c *conn) beginTransfer(limit time.Duration) {
	c.limit, c.moved = limit, 0
	c.since.Store(c.server.clock(time.Now()))
}

func (c *conn) slice() time.Duration { return c.server.Limits.Pressed / 4 }

// judge notes that n more bytes have moved, and returns ErrSlow if that is too few.
func (c *conn) judge(n int) error {
	s := c.server
	now := s.clock(time.Now())
	if c.moved += n; c.moved >= progress {
		c.moved = 0
		c.since.Store(now)
	}
	limit := c.limit
	if s.draining.Load() {
		limit = min(limit, 4*s.Limits.Pressed)
	}
	if c.x != nil && c.x.holds() && s.ledger.short() {
		limit = s.Limits.Pressed
	}
	if time.Duration(now-c.since.Load()) > limit {
		return ErrSlow
	}
	return nil
}

// Read fills the Exchange's buffer.
func (c *conn) Read(p []byte) (int, error) {
	if c.fd >= 0 {
		return directio.Read(c.fd, p)
	}
	if len(c.lead) > 0 {
		n := copy(p, c.lead)
		c.lead = c.lead[n:]
		return n, nil
	}
	meanwhile := idle
	if c.x.parsed {
		meanwhile = waiting
	}
	for {
		_ = c.socket.SetReadDeadline(time.Now().Add(c.slice()))
		if !c.move(working, meanwhile) {
			return 0, ErrCrowded
		}
		n, err := c.stream.Read(p)
		if !c.move(meanwhile, working) {
			return 0, ErrCrowded
		}
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		if err := c.judge(n); n > 0 || err != nil {
			return n, err
		}
	}
}

// write sends head and then body. After a failure it sends nothing more.
func (c *conn) write(head, body []byte) {
	if c.failed {
		return
	}
	if c.fd >= 0 && len(body) == 0 {
		if head = head[directio.Write(c.fd, head):]; len(head) == 0 {
			return
		}
	}
	c.beginTransfer(c.server.Limits.Stall)
	var err error
	if c.stream == c.socket {
		err = c.writeSocket(head, body)
	} else if _, err = c.stream.Write(head); err == nil {
		_, err = c.stream.Write(body)
	}
	if err != nil {
		c.failed, c.closing = true, true
	}
}

// writeSocket writes both slices with one writev, or as few as the client allows.
func (c *conn) writeSocket(head, body []byte) error {
	c.vector = [2][]byte{head, body}
	defer clear(c.vector[:])
	for c.queue = c.vector[:]; ; {
		if c.state.Load() == dismissed {
			return c.writeLast()
		}
		now := time.Now()
		if x := c.x; x != nil && now.Sub(x.now) >= c.slice() && !x.chargePinned() {
			return ErrNoMemory
		}
		_ = c.socket.SetWriteDeadline(now.Add(c.slice()))
		busy := c.move(working, waiting) // not so during a TLS handshake
		n, err := c.queue.WriteTo(c.socket)
		if busy && !c.move(waiting, working) {
			return ErrCrowded
		}
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		if slow := c.judge(int(n)); err == nil {
			return nil
		} else if slow != nil {
			return slow
		}
	}
}

// writeLast gives a dismissed connection's queue a brief chance. It tries again
// after a timeout, because the deadline may have been dismiss's, or have passed
// before this goroutine ran.
func (c *conn) writeLast() (err error) {
	for range 3 {
		_ = c.socket.SetWriteDeadline(time.Now().Add(lastLook))
		if _, err = c.queue.WriteTo(c.socket); !errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	return err
}

// pacedSocket puts writeSocket beneath TLS, which cannot resume a write that
// has timed out.
type pacedSocket struct {
	net.Conn
	c *conn
}

func (s pacedSocket) Write(p []byte) (int, error) {
	if err := s.c.writeSocket(p, nil); err != nil {
		return 0, err
	}
	return len(p), nil
}
