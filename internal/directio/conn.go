// Package directio moves short messages over TCP with fewer and cheaper system
// calls than package net makes. Where it cannot, it falls back on that package.
package directio

import (
	"errors"
	"net"
	"syscall"
)

// maxDirect is the most that one direct call moves. The scheduler cannot take
// the processor away meanwhile, so longer copies go the ordinary way.
const maxDirect = 8 << 10

// A Conn is a TCP connection whose short reads and writes are direct. One Read
// and one Write may run at a time.
type Conn struct {
	*net.TCPConn
	raw     syscall.RawConn
	in, out transfer
	ask     []byte // for the next Read to send

	// The callbacks are kept, because making them allocates.
	onReadable, onWritable func(fd uintptr) bool
}

type transfer struct {
	p   []byte
	n   int
	err error
}

// Wrap returns c as a *Conn if it can be one, and else as it is.
func Wrap(c net.Conn) net.Conn {
	socket, ok := c.(*net.TCPConn)
	if !ok || !Available {
		return c
	}
	raw, _ := socket.SyscallConn() // fails only for a nil socket
	wrapped := &Conn{TCPConn: socket, raw: raw}
	wrapped.onReadable, wrapped.onWritable = wrapped.read, wrapped.write
	return wrapped
}

// Ask sends a request on a connection whose other end speaks only when asked. It
// may leave the sending to the next Read, and keeps request until then. That
// spares the read that could only find that the reply has not come yet.
func Ask(c net.Conn, request []byte) error {
	if direct, ok := c.(*Conn); ok && len(request) <= maxDirect {
		direct.ask = request
		return nil
	}
	_, err := c.Write(request)
	return err
}

func (c *Conn) Read(p []byte) (int, error) {
	for len(p) > 0 && len(p) <= maxDirect {
		c.in = transfer{p: p}
		err := c.raw.Read(c.onReadable)
		in := c.in
		if c.in.p = nil; err != nil {
			return 0, err
		}
		if len(c.ask) == 0 {
			return in.n, in.err
		}
		if err := c.flush(); err != nil {
			return 0, err
		}
	}
	if err := c.flush(); err != nil {
		return 0, err
	}
	return c.TCPConn.Read(p)
}

// read returns false to be called again once the socket signals. The runtime has
// forgotten earlier signals before the first call, so a reply's cannot be missed.
func (c *Conn) read(fd uintptr) (done bool) {
	if len(c.ask) > 0 {
		c.ask = c.ask[Write(int(fd), c.ask):]
		return len(c.ask) > 0
	}
	c.in.n, c.in.err = Read(int(fd), c.in.p)
	return !errors.Is(c.in.err, syscall.EAGAIN)
}

// flush sends what is left of the request in the ordinary way.
func (c *Conn) flush() (err error) {
	if len(c.ask) > 0 {
		_, err = c.TCPConn.Write(c.ask)
	}
	c.ask = nil
	return err
}

func (c *Conn) Write(p []byte) (int, error) {
	c.out = transfer{}
	if len(p) <= maxDirect {
		c.out.p = p
		err := c.raw.Write(c.onWritable)
		if c.out.p = nil; err != nil || c.out.n == len(p) {
			return c.out.n, err
		}
	}
	n, err := c.TCPConn.Write(p[c.out.n:])
	return c.out.n + n, err
}

func (c *Conn) write(fd uintptr) (done bool) {
	c.out.n = Write(int(fd), c.out.p)
	return true
}
