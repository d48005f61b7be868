// Package http1 serves HTTP/1.1 to the node's clients.
//
// fasthttp parses the requests, but the connection loop is this package's own,
// for three things that fasthttp's server does not offer together:
//
//   - A request that arrives whole is answered with one read, one write, no
//     allocation and no timer (see conn.readable).
//   - A connection holds buffers only while a request is under way.
//   - Whatever a client can make the node hold is bounded: connections, by
//     dismissing the one that has waited longest (server.go), and memory, by a
//     ledger (ledger.go).
package http1

import (
	"container/list"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// The reasons for which the server refuses a request.
var (
	ErrMalformed     = errors.New("the request is not valid HTTP/1.1")
	ErrPlainText     = errors.New("this listener speaks TLS: use https")
	ErrTargetTooLong = errors.New("the request line is longer than 32 KiB")
	ErrHeadTooLarge  = errors.New("the request's head is larger than 32 KiB or has more than 200 fields")
	ErrBodyTooLarge  = errors.New("the request's body is too large")
	ErrSlow          = errors.New("the client was too slow")
	ErrCrowded       = errors.New("the node has as many connections as it may")
	ErrNoMemory      = errors.New("the node holds as much memory for its clients as it may")
	ErrPanic         = errors.New("the node failed to handle the request; its log has the cause")
)

const (
	// spareSlots is how many dismissed connections may be closing at once, on top
	// of Config.MaxConnections.
	spareSlots = 32
	// victimSample is how many connections are compared to find one to dismiss.
	victimSample = 64
	// nudgeInterval is how often Shutdown wakes the idle connections.
	nudgeInterval = 50 * time.Millisecond
	// acceptPause follows a failed accept, whose usual cause is a want of descriptors.
	acceptPause = 20 * time.Millisecond
)

// A Handler answers requests. Each method must send exactly one reply, and keep
// nothing of the Exchange.
type Handler interface {
	Serve(x *Exchange)
	// Refuse answers a request that could not be read or served. err matches one
	// of this package's errors, and its text is fit for the client.
	Refuse(x *Exchange, err error)
}

// Config describes a Server.
type Config struct {
	Handler Handler
	TLS     *tls.Config // nil for plain text
	// MaxConnections is lowered to fit the process's limit on descriptors.
	MaxConnections int
	Limits         Limits
	Logger         *slog.Logger
}

// A Server serves one listener.
type Server struct {
	Config
	listener  *net.TCPListener
	exchanges sync.Pool
	ledger    ledger
	epoch     time.Time

	ctx      context.Context // ends when Shutdown stops waiting
	abort    context.CancelFunc
	draining atomic.Bool
	slots    chan struct{} // a token for each open socket
	running  sync.WaitGroup

	mu    sync.Mutex
	conns list.List // of the *conn that have not been dismissed
}

// Serve starts serving listener, until Shutdown.
func Serve(listener *net.TCPListener, cfg Config) *Server {
	if room := descriptorRoom(); room < cfg.MaxConnections {
		cfg.Logger.Warn("max_connections is lowered to fit the limit on open files; raise ulimit -n for more",
			"configured", cfg.MaxConnections, "allowed", room)
		cfg.MaxConnections = room
	}
	s := &Server{
		Config:   cfg,
		listener: listener,
		ledger:   ledger{soft: cfg.Limits.Memory / 2, hard: cfg.Limits.Memory, readers: map[*byte]int{}},
		epoch:    time.Now(),
		slots:    make(chan struct{}, cfg.MaxConnections+spareSlots),
	}
	s.ctx, s.abort = context.WithCancel(context.Background())
	s.running.Go(s.accept)
	return s
}

// Connections counts the open connections.
func (s *Server) Connections() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.conns.Len()
}

// Held is the memory that the server holds for request bodies and slow readers.
func (s *Server) Held() int64 { return s.ledger.used.Load() }

// Shutdown stops accepting and waits for the requests under way. Each is
// answered with "Connection: close". If ctx ends first, Shutdown cuts them off
// and returns its error.
func (s *Server) Shutdown(ctx context.Context) error {
	defer s.abort()
	s.draining.Store(true)
	s.listener.Close()
	drained := make(chan struct{})
	go func() {
		s.running.Wait()
		close(drained)
	}()
	nudge := time.NewTicker(nudgeInterval)
	defer nudge.Stop()
	for {
		s.each((*conn).nudge)
		select {
		case <-drained:
			return nil
		case <-nudge.C:
		case <-ctx.Done():
			s.abort()
			s.each((*conn).cut)
			<-drained
			return ctx.Err()
		}
	}
}

func (s *Server) accept() {
	var warned time.Time
	for {
		s.slots <- struct{}{}
		socket, err := s.listener.AcceptTCP()
		if err == nil {
			c := newConn(s, socket)
			s.admit(c)
			s.running.Go(c.run)
			continue
		}
		<-s.slots
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if time.Since(warned) > time.Minute {
			warned = time.Now()
			s.Logger.Warn("cannot accept a connection", "error", err)
		}
		s.mu.Lock()
		s.dismissOne()
		s.mu.Unlock()
		time.Sleep(acceptPause)
	}
}

// admit lists c, at the cost of another connection if need be. If all the
// others are at work, c itself is dismissed.
func (s *Server) admit(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conns.Len() >= s.MaxConnections && !s.dismissOne() {
		c.state.Store(dismissed)
		return
	}
	c.listed = s.conns.PushBack(c)
}

// dismissOne dismisses the connection that has waited longest for its client,
// among a sample that moves round the list. It needs s.mu.
func (s *Server) dismissOne() bool {
	var victim *conn
	now := s.clock(time.Now())
	for i := range s.conns.Len() {
		if i >= victimSample && victim != nil {
			break
		}
		c := s.conns.Front().Value.(*conn)
		s.conns.MoveToBack(c.listed)
		if c.dismissible(now) && (victim == nil || c.since.Load() < victim.since.Load()) {
			victim = c
		}
	}
	if victim == nil || !victim.dismiss() {
		return false
	}
	s.conns.Remove(victim.listed)
	return true
}

func (s *Server) forget(c *conn) {
	s.mu.Lock()
	if c.listed != nil {
		s.conns.Remove(c.listed)
	}
	s.mu.Unlock()
	<-s.slots
}

func (s *Server) each(visit func(*conn)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for e := s.conns.Front(); e != nil; e = e.Next() {
		visit(e.Value.(*conn))
	}
}

// clock turns t into a monotonic reading that fits an atomic.
func (s *Server) clock(t time.Time) int64 { return int64(t.Sub(s.epoch)) }
