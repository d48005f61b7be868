package main

import (
	"bytes"
	"fmt"
	"net"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	// route is where every contender serves its keys.
	route = "/v1/cache/bench/"
)

// keyOf returns the i-th key of those whose values have the given size. It has
// 16 bytes, and tells the origin that size.
func keyOf(size, i int) string { return fmt.Sprintf("%07d-%08d", size, i) }

func keysOf(size, from, n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = keyOf(size, from+i)
	}
	return keys
}

// An origin answers any path that ends in a key, and counts the calls.
type origin struct {
	listener net.Listener
	calls    atomic.Int64
	delay    atomic.Int64 // a time.Duration
	filler   []byte
}

func startOrigin() (*origin, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	o := &origin{listener: l, filler: bytes.Repeat([]byte("ringfill"), mib/8)}
	go fasthttp.Serve(l, o.serve) //nolint:errcheck // it ends when close closes the listener
	return o, nil
}

func (o *origin) addr() string { return o.listener.Addr().String() }
func (o *origin) url() string  { return "http://" + o.addr() + "/" }
func (o *origin) close()       { o.listener.Close() }

// slowDown delays every answer until the returned function is called.
func (o *origin) slowDown(d time.Duration) (restore func()) {
	o.delay.Store(int64(d))
	return func() { o.delay.Store(0) }
}

func (o *origin) serve(ctx *fasthttp.RequestCtx) {
	o.calls.Add(1)
	path := ctx.Path()
	digits, _, _ := bytes.Cut(path[bytes.LastIndexByte(path, '/')+1:], []byte("-"))
	size, err := strconv.Atoi(string(digits))
	if err != nil || size > len(o.filler) {
		ctx.NotFound()
		return
	}
	time.Sleep(time.Duration(o.delay.Load()))
	ctx.Response.Header.Set("Cache-Control", "max-age=3600")
	ctx.SetContentType("application/octet-stream")
	ctx.Response.SetBodyRaw(o.filler[:size])
}
