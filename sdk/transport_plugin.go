//go:build !wasip1

package sdk

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/go-plugin"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/ringfill/ringfill/internal/pluginrpc"
	"github.com/ringfill/ringfill/internal/wire"
)

// run serves l as a plugin, until the host hangs up or dies.
func run(l Loader) error {
	handshake := pluginrpc.Handshake()
	if os.Getenv(handshake.MagicCookieKey) != handshake.MagicCookieValue {
		return fmt.Errorf("%s is a Ringfill loader, which the server starts: name it under `loader: {plugin: PATH}` "+
			"in ringfill.yaml, then run `ringfill try GROUP KEY` or `ringfill serve`", filepath.Base(os.Args[0]))
	}

	ended := make(chan error, 3) // room for each of the three senders
	stdin, stdout, stderr := os.Stdin, os.Stdout, os.Stderr
	go func() {
		// Stdin is a pipe that the host holds open and never writes to.
		_, _ = io.Copy(io.Discard, stdin)
		ended <- errors.New("the host has gone")
	}()

	var taken atomic.Bool
	serve := func(stream pluginrpc.Stream) error {
		if taken.Swap(true) {
			return status.Error(codes.AlreadyExists, "the plugin serves one stream")
		}
		// go-plugin has diverted these through gRPC, which would lose a
		// crashing loader's last words.
		os.Stdout, os.Stderr = stdout, stderr
		t := newBatcher(stream)
		defer t.stop(io.ErrClosedPipe)
		ended <- converse(l, t)
		return nil
	}
	go func() {
		plugin.Serve(&plugin.ServeConfig{
			HandshakeConfig: handshake,
			Plugins:         pluginrpc.Plugins(serve),
			GRPCServer:      pluginrpc.NewServer,
			Logger:          hclog.New(&hclog.LoggerOptions{Level: hclog.Error, Output: stderr, DisableTime: true}),
		})
		ended <- nil
	}()
	return <-ended
}

// A batcher carries frames over the stream. The frames that are sent while its
// writer is busy leave together, since a gRPC message costs more than a load.
type batcher struct {
	stream   pluginrpc.Stream
	received [][]byte // the frames of the last batch
	next     int      // the first of them that Recv has not returned

	mu      sync.Mutex
	changed sync.Cond
	pending []byte
	err     error
}

func newBatcher(stream pluginrpc.Stream) *batcher {
	b := &batcher{stream: stream}
	b.changed.L = &b.mu
	go b.write()
	return b
}

func (b *batcher) Recv() ([]byte, error) {
	for b.next == len(b.received) {
		clear(b.received)
		b.received, b.next = b.received[:0], 0
		batch, err := b.stream.Recv()
		if status.Code(err) == codes.Canceled {
			err = io.EOF // how the host hangs up
		}
		if err != nil {
			return nil, err
		}
		if err := wire.SplitBatch(batch, func(frame []byte) error {
			b.received = append(b.received, frame)
			return nil
		}); err != nil {
			return nil, err
		}
	}
	b.next++
	return b.received[b.next-1], nil
}

func (b *batcher) Send(frame []byte) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.err == nil && len(b.pending) >= pluginrpc.BatchSize {
		b.changed.Wait()
	}
	if b.err == nil {
		b.pending = wire.AppendToBatch(b.pending, frame)
		b.changed.Broadcast()
	}
	return b.err
}

func (b *batcher) write() {
	for b.await() {
		runtime.Gosched() // let the loads that are about to finish join this batch
		b.mu.Lock()
		batch := b.pending
		b.pending = nil
		b.changed.Broadcast()
		b.mu.Unlock()
		if err := b.stream.Send(batch); err != nil {
			b.stop(err)
		}
	}
}

// await waits for a frame to send, and reports false once b has stopped.
func (b *batcher) await() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.err == nil && len(b.pending) == 0 {
		b.changed.Wait()
	}
	return b.err == nil
}

func (b *batcher) stop(err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.err = err
	b.changed.Broadcast()
}
