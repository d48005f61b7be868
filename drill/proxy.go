//go:build linux

package main

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"sync"
)

// A link is the way from one member to another, named by their URLs.
type link struct {
	from, to string
}

// A cut is what happens to the connections of a link. The zero cut is none.
type cut string

const (
	// Bytes that are held arrive when the link heals, long after their sender
	// has given up, as TCP's retransmissions would.
	holdRequests cut = "holding requests"
	holdReplies  cut = "holding replies"
	resetAll     cut = "resetting connections"
)

// A network is the state of all links.
type network struct {
	mu      sync.Mutex
	cuts    map[link]cut
	changed chan struct{} // closed and replaced at each change
}

func newNetwork() *network {
	return &network{cuts: make(map[link]cut), changed: make(chan struct{})}
}

func (n *network) set(c cut, links ...link) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, l := range links {
		n.cuts[l] = c
	}
	close(n.changed)
	n.changed = make(chan struct{})
}

// passes waits while the link has the given hold on it, and reports whether
// bytes may then go on.
func (n *network) passes(l link, hold cut, closed <-chan struct{}) bool {
	for {
		n.mu.Lock()
		c, changed := n.cuts[l], n.changed
		n.mu.Unlock()
		if c != hold {
			return c != resetAll
		}
		select {
		case <-changed:
		case <-closed:
			return false
		}
	}
}

// A proxy stands in front of a node's peer listener, at the address that the
// node advertises.
type proxy struct {
	network  *network
	url      string
	target   string
	listener net.Listener
	closed   chan struct{}
	work     sync.WaitGroup
}

func startProxy(network *network, addr, target string) (*proxy, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, err
	}
	p := &proxy{network: network, url: "http://" + addr, target: target, listener: listener, closed: make(chan struct{})}
	p.work.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			p.work.Go(func() { p.serve(conn) })
		}
	})
	return p, nil
}

// close breaks every connection and refuses new ones, as the node's death would.
func (p *proxy) close() {
	_ = p.listener.Close()
	close(p.closed)
	p.work.Wait()
}

func (p *proxy) serve(sender net.Conn) {
	defer sender.Close()
	node, err := net.Dial("tcp", p.target)
	if err != nil {
		return
	}
	defer node.Close()
	ended := make(chan struct{})
	defer close(ended)
	p.work.Go(func() {
		select {
		case <-p.closed:
			_, _ = sender.Close(), node.Close()
		case <-ended:
		}
	})

	// A connection has one sender, whom its first request names.
	var start bytes.Buffer
	first, err := http.ReadRequest(bufio.NewReader(io.TeeReader(sender, &start)))
	if err != nil {
		return
	}
	l := link{from: first.Header.Get("Ringfill-From"), to: p.url}
	p.work.Go(func() {
		defer sender.Close()
		p.carry(sender, node, l, holdReplies)
	})
	p.carry(node, io.MultiReader(&start, sender), l, holdRequests)
}

func (p *proxy) carry(to io.Writer, from io.Reader, l link, hold cut) {
	buf := make([]byte, 32<<10)
	for {
		n, err := from.Read(buf)
		if !p.network.passes(l, hold, p.closed) || err != nil {
			return
		}
		if _, err := to.Write(buf[:n]); err != nil {
			return
		}
	}
}
