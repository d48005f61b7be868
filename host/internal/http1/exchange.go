package http1

import (
	"bufio"
	"context"
	"iter"
	"time"

	"github.com/valyala/fasthttp"
)

// An Exchange is one request and its reply. Exchanges are pooled, and a
// connection has one only while a request is under way.
type Exchange struct {
	conn    *conn
	in      *bufio.Reader
	request fasthttp.Request
	fields  iter.Seq2[[]byte, []byte] // of request; kept, because making it allocates
	out     []byte

	now    time.Time // when the reply was begun
	date   []byte    // the Date field for dateOf
	dateOf int64

	unsound error // why parseWhole failed

	parsed bool // request holds this request's head
	unread bool // the client has sent, or will send, bytes that have not been read
	sent   bool // part of the reply has been written
	bare   bool // the reply's status allows no content

	reserved int64  // in the ledger
	pinned   []byte // see Pin
	shared   bool   // pinned is in the ledger
}

// Header returns the request's head.
func (x *Exchange) Header() *fasthttp.RequestHeader { return &x.request.Header }

// EachField calls visit with the request's header fields, their names in
// canonical case, for as long as it returns true.
func (x *Exchange) EachField(visit func(name, value []byte) bool) { x.fields(visit) }

// Context ends when the server gives up waiting for its requests.
func (x *Exchange) Context() context.Context { return x.conn.server.ctx }

// Reserve counts n more bytes as held for this client until the reply has been
// sent. It fails with ErrNoMemory.
func (x *Exchange) Reserve(n int64) error {
	ledger := &x.conn.server.ledger
	n = min(n, ledger.soft-x.reserved)
	if !ledger.take(n) {
		return ErrNoMemory
	}
	x.reserved += n
	return nil
}

// Pin names the value that stays in memory until the reply has been sent. It is
// counted only if the client turns out to be slow, and once for all its readers.
func (x *Exchange) Pin(value []byte) { x.pinned = value }

func (x *Exchange) chargePinned() bool {
	if len(x.pinned) <= maxInline || x.shared {
		return true
	}
	x.shared = x.conn.server.ledger.share(x.pinned)
	return x.shared
}

func (x *Exchange) holds() bool { return x.shared || x.reserved > 0 }

// settle gives back what the ledger granted.
func (x *Exchange) settle() {
	ledger := &x.conn.server.ledger
	if x.reserved > 0 {
		ledger.give(x.reserved)
	}
	if x.shared {
		ledger.unshare(x.pinned)
	}
	x.reserved, x.pinned, x.shared = 0, nil, false
}

// finish readies x for the connection's next request.
func (x *Exchange) finish() {
	x.settle()
	if !x.conn.closing {
		x.parsed, x.sent = false, false
	}
}

func (c *conn) acquire() {
	if c.x != nil {
		return
	}
	x, _ := c.server.exchanges.Get().(*Exchange)
	if x == nil {
		x = &Exchange{in: bufio.NewReaderSize(nil, smallHead)}
		x.fields = x.Header().All()
	}
	x.in.Reset(c)
	x.conn, c.x = c, x
}

func (c *conn) release() {
	x := c.x
	if x == nil {
		return
	}
	x.settle()
	c.x, x.conn = nil, nil
	x.unsound, x.parsed, x.unread, x.sent = nil, false, false, false
	if x.in.Size() == smallHead { // one that grew for a long head is left to the collector
		c.server.exchanges.Put(x)
	}
}
