package peerhttp

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/directio"
)

const (
	dialTimeout = probeTimeout
	idleTime    = 10 * time.Second
	maxWaiting  = 4096 // calls that wait for a connection, in each lane
)

// A lane is a kind of call with its own allowance of connections, so that slow
// loads hold up neither invalidations nor probes.
type lane uint8

const (
	dataLane lane = iota
	controlLane
	probeLane
	laneCount
)

var (
	errRefused = errors.New("nothing listens there")
	errReset   = errors.New("it was given up on")
)

// A pool holds the connections to one member. It differs from an HTTP client's
// in that it can end all calls at once, and never repeats one by itself.
type pool struct {
	tls     func() *tls.Config
	slots   [laneCount]chan struct{}
	waiting [laneCount]atomic.Int32

	mu     sync.Mutex
	addr   string
	idle   []*conn // the longest idle first
	open   map[*conn]struct{}
	life   context.Context // ends with each reset
	end    context.CancelFunc
	closed bool
}

type conn struct {
	net.Conn
	raw       net.Conn // closing TLS would write to a member that may be frozen
	addr      string
	reader    *bufio.Reader
	scratch   []byte
	idleSince time.Time // zero before its first call has ended
}

func newPool(addr string, tls func() *tls.Config) *pool {
	p := &pool{addr: addr, tls: tls, open: make(map[*conn]struct{})}
	p.life, p.end = context.WithCancel(context.Background())
	for lane, size := range [laneCount]int{dataLane: 1024, controlLane: 64, probeLane: 4} {
		p.slots[lane] = make(chan struct{}, size)
	}
	return p
}

// get returns a connection, a new one if fresh is set. Give it back with put.
func (p *pool) get(ctx context.Context, l lane, fresh bool) (*conn, error) {
	if err := p.enter(ctx, l); err != nil {
		return nil, err
	}
	p.mu.Lock()
	if last := len(p.idle) - 1; last >= 0 && !fresh {
		c := p.idle[last]
		p.idle[last], p.idle = nil, p.idle[:last]
		p.mu.Unlock()
		return c, nil
	}
	addr, life := p.addr, p.life
	p.mu.Unlock()

	c, err := p.dial(ctx, life, addr)
	if err != nil {
		<-p.slots[l]
	}
	return c, err
}

func (p *pool) enter(ctx context.Context, l lane) error {
	select {
	case p.slots[l] <- struct{}{}:
		return nil
	default:
	}
	defer p.waiting[l].Add(-1)
	if p.waiting[l].Add(1) <= maxWaiting {
		p.mu.Lock()
		life := p.life
		p.mu.Unlock()
		select {
		case p.slots[l] <- struct{}{}:
			if life.Err() == nil {
				return nil
			}
			<-p.slots[l]
			return errReset
		case <-life.Done():
			return errReset
		case <-ctx.Done():
		}
	}
	return fmt.Errorf("%w: all %d connections to the member are busy", cache.ErrOverloaded, cap(p.slots[l]))
}

func (p *pool) dial(ctx, life context.Context, addr string) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	defer context.AfterFunc(life, cancel)()
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	switch {
	case life.Err() != nil && err != nil:
		return nil, errReset
	case err != nil && ctx.Err() == nil && isRefusal(err):
		return nil, errRefused
	case err != nil:
		return nil, err
	}
	raw = directio.Wrap(raw)
	c := &conn{Conn: raw, raw: raw, addr: addr}
	if p.tls != nil {
		config := p.tls().Clone()
		if config.ServerName == "" {
			config.ServerName, _, _ = net.SplitHostPort(addr)
		}
		secure := tls.Client(raw, config)
		if err := secure.HandshakeContext(ctx); err != nil {
			raw.Close()
			if network := new(net.OpError); ctx.Err() != nil || errors.As(err, &network) && network.Op != "remote error" {
				return nil, err
			}
			return nil, fmt.Errorf("%w: %w", errRejected, err)
		}
		c.Conn = secure
	}
	c.reader = bufio.NewReader(c.Conn)

	p.mu.Lock()
	defer p.mu.Unlock()
	if life.Err() != nil {
		raw.Close()
		return nil, errReset
	}
	p.open[c] = struct{}{}
	return c, nil
}

// put gives c back, and reports whether it was still the pool's: not reset.
func (p *pool) put(c *conn, l lane, reusable bool) (ours bool) {
	p.mu.Lock()
	if _, ours = p.open[c]; ours && reusable {
		c.idleSince = time.Now()
		p.idle = append(p.idle, c)
	} else {
		delete(p.open, c)
		c.raw.Close()
	}
	p.mu.Unlock()
	<-p.slots[l]
	return ours
}

// trim closes the connections that have been idle for long.
func (p *pool) trim() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = slices.DeleteFunc(p.idle, func(c *conn) bool {
		if time.Since(c.idleSince) < idleTime && c.addr == p.addr {
			return false
		}
		delete(p.open, c)
		c.raw.Close()
		return true
	})
}

// aim sends new connections to addr.
func (p *pool) aim(addr string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.addr = addr
}

// reset closes every connection, which fails the calls in progress.
func (p *pool) reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.end()
	if !p.closed {
		p.life, p.end = context.WithCancel(context.Background())
	}
	for c := range p.open {
		c.raw.Close()
	}
	clear(p.open)
	p.idle = nil
}

// close is reset for good.
func (p *pool) close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.reset()
}

func isRefusal(err error) bool {
	const windowsRefusal = syscall.Errno(10061)
	return errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, windowsRefusal)
}
