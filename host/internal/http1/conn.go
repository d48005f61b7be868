package http1

import (
	"container/list"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"runtime/debug"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ringfill/ringfill/internal/directio"
)

// The states of a connection. Only its own goroutine moves it between the first
// three. Another goroutine may move it from idle or waiting to dismissed, which
// is final.
const (
	idle      int32 = iota // waiting for a request, or for the rest of its head
	waiting                // for the client to send a body or take a reply
	working                // on a request
	dismissed              // to make room, or because Shutdown gave up
)

const (
	// recheck is how soon after a request the socket is read again even if it has
	// not signalled; see conn.readable.
	recheck = time.Second
	// drainGrace is how long after its last request a connection stays open while
	// the server shuts down. A busy client's next request is answered, with
	// "Connection: close", where closing at once would race with it.
	drainGrace = 250 * time.Millisecond
	// lastLook bounds each read and write of a connection that is about to close.
	lastLook = 50 * time.Millisecond
	// linger is how long the rest of a refused request is read and dropped. Closing
	// with bytes unread resets the connection, and the client may lose the refusal.
	linger = 2 * time.Second
	// leadSize is the buffer in which a connection without direct reads waits.
	leadSize = 512
)

// A conn is one client's connection.
type conn struct {
	server *Server
	socket *net.TCPConn
	stream net.Conn        // socket, or TLS over it
	raw    syscall.RawConn // nil if direct reads are not possible
	listed *list.Element

	state atomic.Int32
	since atomic.Int64 // Server.clock when the client last did its part

	x       *Exchange // nil between requests
	fd      int       // the socket's descriptor within readable, or else -1
	dozing  bool      // the read deadline is further off than recheck
	closing bool
	lead    []byte // read while idle, and not yet passed on
	leadBuf []byte
	pace
}

func newConn(s *Server, socket *net.TCPConn) *conn {
	c := &conn{server: s, socket: socket, stream: socket, fd: -1}
	c.since.Store(s.clock(time.Now()))
	if s.TLS != nil {
		c.stream = tls.Server(pacedSocket{socket, c}, s.TLS)
	} else if directio.Available {
		c.raw, _ = socket.SyscallConn() // fails only for a nil socket
	}
	return c
}

func (c *conn) run() {
	defer c.close()
	if c.state.Load() == dismissed {
		// A reply that comes before the request confuses clients.
		_ = c.socket.SetReadDeadline(time.Now().Add(lastLook))
		_, _ = c.stream.Read(make([]byte, smallHead))
		c.refuse(ErrCrowded)
		return
	}
	if !c.handshake() {
		return
	}
	for !c.closing && c.await() {
		if err := c.x.readHead(); err != nil {
			c.refuse(err)
			return
		}
		c.serve()
	}
}

func (c *conn) handshake() bool {
	secure, ok := c.stream.(*tls.Conn)
	if !ok {
		return true
	}
	_ = c.socket.SetReadDeadline(time.Now().Add(c.server.Limits.Head))
	err := secure.Handshake()
	if record, ok := errors.AsType[tls.RecordHeaderError](err); ok && record.Conn != nil {
		c.stream = c.socket
		c.refuse(ErrPlainText)
	}
	return err == nil
}

// await returns true once c.x holds the beginning of a request that needs
// blocking reads. The others it serves meanwhile.
func (c *conn) await() bool {
	if c.x != nil && (c.x.in.Buffered() > 0 || len(c.lead) > 0) {
		return true
	}
	c.rest(time.Now())
	for {
		now := time.Now()
		wait, last := c.patience(now)
		_ = c.socket.SetReadDeadline(now.Add(wait))
		var err error
		if c.state.Load() == idle { // or else the deadline just set has replaced dismiss's
			err = c.listen()
		}
		switch {
		case c.closing:
			return false
		case c.state.Load() == dismissed:
			c.refuse(ErrCrowded)
			return false
		case err == nil:
			return true
		case last || !errors.Is(err, os.ErrDeadlineExceeded):
			return false
		}
	}
}

// patience says how long to listen for a request, and whether to give up then.
func (c *conn) patience(now time.Time) (wait time.Duration, last bool) {
	quiet := time.Duration(c.server.clock(now) - c.since.Load())
	left := c.server.Limits.Idle - quiet
	if c.server.draining.Load() {
		left = drainGrace - quiet
	}
	c.dozing = quiet >= recheck || left <= 0
	switch {
	case left <= 0:
		return lastLook / 10, true
	case c.dozing:
		return left, false
	}
	return min(left, recheck), false
}

// listen waits, with no Exchange, for the first bytes of a request.
func (c *conn) listen() error {
	if c.raw != nil {
		return c.raw.Read(c.readable)
	}
	if c.leadBuf == nil {
		c.leadBuf = make([]byte, leadSize)
	}
	n, err := c.stream.Read(c.leadBuf)
	if n == 0 {
		return err
	}
	c.lead = c.leadBuf[:n]
	c.wake()
	return nil
}

// readable is the hit path. The runtime calls it when the socket may have
// bytes, and waits for more if it returns false.
//
// A read that does not fill the buffer has emptied the socket, so after serving
// what it brought there is no need for the second, failing read that net.Conn
// would make. That is sound only within one call of RawConn.Read: a new call
// forgets whether the socket signalled meanwhile. It also misses an end of
// stream that arrived with the request, which the read after recheck finds.
func (c *conn) readable(fd uintptr) (done bool) {
	if !c.wake() {
		return true
	}
	c.fd = int(fd)
	defer func() { c.fd = -1 }()
	x := c.x
	if _, err := x.in.Peek(1); err != nil {
		if c.closing = !errors.Is(err, syscall.EAGAIN); c.closing {
			return true
		}
		c.release()
		c.move(working, idle)
		return false
	}
	if c.dozing || x.in.Buffered() == smallHead {
		return true
	}
	for x.in.Buffered() > 0 {
		if !x.parseWhole() || x.unread {
			return true
		}
		if c.serve(); c.closing {
			return true
		}
	}
	c.rest(x.now)
	return false
}

// wake takes an Exchange for a request that has begun, unless c is dismissed.
func (c *conn) wake() bool {
	c.acquire()
	return c.move(idle, working)
}

// rest gives the Exchange back and turns idle.
func (c *conn) rest(now time.Time) {
	c.release()
	c.since.Store(c.server.clock(now))
	c.move(working, idle)
}

func (c *conn) move(from, to int32) bool { return c.state.CompareAndSwap(from, to) }

// serve answers the request whose head has been parsed.
func (c *conn) serve() {
	defer func() {
		if cause := recover(); cause != nil {
			c.server.Logger.Error("a request caused a panic", "panic", cause, "stack", string(debug.Stack()))
			c.closing = true
			if !c.x.sent {
				c.refuse(ErrPanic)
			}
		}
	}()
	c.server.Handler.Serve(c.x)
	c.x.finish()
}

// refuse answers with err, if that is of use to the client, and ends the connection.
func (c *conn) refuse(err error) {
	c.closing = true
	if errors.Is(err, io.EOF) || c.server.ctx.Err() != nil {
		return
	}
	c.acquire()
	c.x.unread = true
	c.server.Handler.Refuse(c.x, err)
}

func (c *conn) close() {
	unread := c.x != nil && c.x.sent && (c.x.unread || c.x.in.Buffered() > 0)
	c.release()
	if secure, ok := c.stream.(*tls.Conn); ok && !c.failed {
		c.beginTransfer(0)
		_ = secure.CloseWrite()
	}
	_ = c.socket.SetReadDeadline(time.Now().Add(linger))
	if unread && !c.failed && c.move(working, idle) {
		_ = c.socket.CloseWrite()
		_, _ = io.Copy(io.Discard, c.socket)
	}
	c.socket.Close()
	c.server.forget(c)
}

// dismissible reports whether c is idle, or has stalled in a body or a reply.
func (c *conn) dismissible(now int64) bool {
	state := c.state.Load()
	return state == idle || state == waiting && time.Duration(now-c.since.Load()) > c.server.Limits.Pressed
}

// dismiss ends c unless it has gone back to work.
func (c *conn) dismiss() bool {
	if !c.move(idle, dismissed) && !c.move(waiting, dismissed) {
		return false
	}
	_ = c.socket.SetDeadline(c.server.epoch)
	return true
}

// cut ends c whatever it is doing.
func (c *conn) cut() {
	c.state.Store(dismissed)
	_ = c.socket.SetDeadline(c.server.epoch)
}

// nudge holds an idle connection to drainGrace. Should it have become busy
// meanwhile, its reads take the timeout in their stride.
func (c *conn) nudge() {
	if c.state.Load() == idle {
		_ = c.socket.SetReadDeadline(c.server.epoch.Add(time.Duration(c.since.Load()) + drainGrace))
	}
}
