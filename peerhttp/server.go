package peerhttp

import (
	"crypto/subtle"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/ringfill/ringfill/internal/directio"
)

const (
	maxInbound = 16384
	// ioTimeout bounds the reading of one request, and the writing of one reply.
	ioTimeout = 30 * time.Second
	// finishTime is how long Close lets the requests in progress run.
	finishTime = 2 * time.Second
)

// A server accepts the other members' connections.
type server struct {
	node *Node
	http fasthttp.Server

	mu     sync.Mutex
	open   map[io.Closer]struct{} // listeners and connections
	closed bool
	busy   sync.WaitGroup // connections being served
}

func newServer(n *Node) *server {
	s := &server{node: n, open: make(map[io.Closer]struct{})}
	s.http = fasthttp.Server{
		Handler:                      s.handle,
		HeaderReceived:               s.limitBody,
		ErrorHandler:                 s.refuse,
		Logger:                       silence{},
		Concurrency:                  maxInbound,
		ReadTimeout:                  ioTimeout,
		WriteTimeout:                 ioTimeout,
		IdleTimeout:                  3 * idleTime, // so the client is the one to close
		NoDefaultServerHeader:        true,
		NoDefaultDate:                true,
		DisablePreParseMultipartForm: true,
	}
	if n.opt.Groupcache {
		s.http.ReadBufferSize = 16 << 10 // the longest key, escaped, in the path
	}
	return s
}

type silence struct{}

func (silence) Printf(string, ...any) {}

// Serve answers the other members on ln, with TLS if the node has it, until
// Close. It closes ln, and returns nil after Close.
func (n *Node) Serve(ln net.Listener) error {
	s := n.server
	defer ln.Close()
	if !s.track(ln) {
		return nil
	}
	defer s.untrack(ln)
	for {
		raw, err := ln.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			s.mu.Lock()
			defer s.mu.Unlock()
			if s.closed {
				return nil
			}
			return err
		case err != nil: // out of descriptors, most likely; that passes
			time.Sleep(20 * time.Millisecond)
			continue
		case !s.track(raw):
			raw.Close()
			continue
		}
		go func() {
			defer s.untrack(raw)
			conn := directio.Wrap(raw)
			if n.opt.TLS != nil {
				conn = tls.Server(conn, n.opt.TLS())
			}
			_ = s.http.ServeConn(conn) // the member that called sees the failure, and logs it
		}()
	}
}

func (s *server) track(c io.Closer) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		s.open[c] = struct{}{}
		s.busy.Add(1)
	}
	return !s.closed
}

func (s *server) untrack(c io.Closer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.open, c)
	s.busy.Done()
}

// close stops accepting, and gives the requests in progress finishTime.
func (s *server) close() {
	each := func(do func(c io.Closer)) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.closed = true
		for c := range s.open {
			do(c)
		}
	}
	each(func(c io.Closer) {
		// With its reading side shut, a connection ends after the reply that is due.
		if half, ok := c.(interface{ CloseRead() error }); !ok || half.CloseRead() != nil {
			c.Close()
		}
	})
	force := time.AfterFunc(finishTime, func() {
		s.node.cancel()
		each(func(c io.Closer) { c.Close() })
	})
	defer force.Stop()
	s.busy.Wait()
}

func (s *server) authorized(h *fasthttp.RequestHeader) bool {
	token := s.node.token
	return token == "" || subtle.ConstantTimeCompare(h.Peek(fasthttp.HeaderAuthorization), []byte(token)) == 1
}

// limitBody keeps a stranger from making this node buffer a large body.
func (s *server) limitBody(h *fasthttp.RequestHeader) fasthttp.RequestConfig {
	if !s.authorized(h) || s.node.opt.Groupcache {
		return fasthttp.RequestConfig{MaxRequestBodySize: 4096}
	}
	return fasthttp.RequestConfig{MaxRequestBodySize: s.node.groups.Load().maxMessage}
}

func (s *server) refuse(ctx *fasthttp.RequestCtx, err error) {
	if errors.Is(err, fasthttp.ErrBodyTooLarge) {
		ctx.Error("the message is too large\n", fasthttp.StatusRequestEntityTooLarge)
	} else {
		ctx.Error("malformed request\n", fasthttp.StatusBadRequest)
	}
}

func (s *server) handle(ctx *fasthttp.RequestCtx) {
	h := &ctx.Request.Header
	switch {
	case !s.authorized(h):
		ctx.Error("this is a Ringfill peer listener, and it needs the cluster's secret\n", fasthttp.StatusUnauthorized)
	case len(h.Peek(fasthttp.HeaderOrigin)) > 0 || len(h.Peek("Sec-Fetch-Site")) > 0:
		ctx.Error("this is a Ringfill peer listener; browsers use the client listener\n", fasthttp.StatusForbidden)
	case s.node.opt.Groupcache:
		s.node.serveGroupcache(ctx)
	default:
		s.node.serveNative(ctx)
	}
	ctx.Request.ReleaseBody(keptBuffer)
}
