package sdk

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"os"
	"sync"

	"github.com/ringfill/ringfill/internal/wire"
)

// Serve answers the host's calls with l until the host is done with this copy
// of the loader. Call it from main, within ten seconds of starting. If l is
// also a [Storer] or a [KeyLister], the host is told so.
//
// Serve directs the default log/slog logger to the host's log. If it
// cannot reach a host, it prints why and exits with status 1.
func Serve(l Loader) {
	if err := run(l); err != nil {
		fmt.Fprintln(os.Stderr, "ringfill sdk:", err)
		os.Exit(1)
	}
}

// transport carries encoded frames to and from the host.
type transport interface {
	// Recv waits for the next frame, which the caller then owns. It returns
	// io.EOF when the host has ended the conversation.
	Recv() ([]byte, error)
	// Send is never called concurrently, and does not keep the frame.
	Send(frame []byte) error
}

// guest is the loader's end of one conversation.
type guest struct {
	loader    Loader
	transport transport

	// From the host's hello.
	settings           map[string]string
	maxValue, maxFrame uint64

	sendMu  sync.Mutex
	sendBuf wire.Buffer

	relay relay
	ended chan error // takes what ended the conversation

	mu        sync.Mutex
	calls     map[uint64]*call     // the host's calls that are running
	hostCalls map[uint64]*hostCall // our calls that await a reply
	lastID    uint64               // of our calls
}

// converse holds the conversation until the host ends it.
func converse(l Loader, t transport) error {
	g := &guest{
		loader:    l,
		transport: t,
		ended:     make(chan error, 1),
		calls:     make(map[uint64]*call),
		hostCalls: make(map[uint64]*hostCall),
	}
	err := g.greet()
	if err == nil {
		g.relay.start(g.step)
		err = <-g.ended
		g.relay.stop()
	}

	g.mu.Lock()
	defer g.mu.Unlock()
	for _, c := range g.calls {
		c.end(context.Canceled)
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (g *guest) greet() error {
	_, canStore := g.loader.(Storer)
	_, canList := g.loader.(KeyLister)
	g.maxFrame = uint64(wire.MaxFrame(0))
	if err := g.send(0, &wire.Hello{Version: wire.Version, CanStore: canStore, CanList: canList}); err != nil {
		return err
	}
	f, err := g.receive()
	if err != nil {
		return err
	}
	hello, ok := f.Body.(*wire.Hello)
	if !ok || hello.Version != wire.Version {
		return fmt.Errorf("the host does not speak version %d of the loader protocol", wire.Version)
	}
	g.maxValue, g.maxFrame = hello.MaxValue, hello.MaxFrame
	g.settings = make(map[string]string, len(hello.Settings))
	for _, s := range hello.Settings {
		g.settings[s.Name] = s.Value
	}
	slog.SetDefault(slog.New(&logHandler{guest: g, level: slog.Level(hello.LogLevel)}))
	// SetDefault redirects package log too, but a frame sent by log.Fatal
	// could die with the process.
	log.SetOutput(os.Stderr)
	return nil
}

func (g *guest) receive() (wire.Frame, error) {
	data, err := g.transport.Recv()
	if err != nil {
		return wire.Frame{}, err
	}
	return wire.Decode(data, wire.Host)
}

// step takes one frame and acts on it. It is called holding the relay's baton,
// and reports whether it still does.
func (g *guest) step() (holding bool) {
	f, err := g.receive()
	switch body := f.Body.(type) {
	case *wire.Load:
		return g.serve(f, body.Deadline)
	case *wire.Store:
		return g.serve(f, body.Deadline)
	case *wire.ListKeys:
		return g.serve(f, body.Deadline)
	case *wire.HostReply:
		return !g.deliver(f.ID, body)
	case *wire.Cancel:
		g.cancel(f.ID)
	case *wire.Ping:
		err = g.send(f.ID, body)
	}
	if err != nil {
		g.ended <- err // and the baton is never dropped
	}
	return err == nil
}

func (g *guest) serve(f wire.Frame, deadline int64) (holding bool) {
	c := &call{guest: g, id: f.ID, deadline: deadline}
	g.mu.Lock()
	g.calls[c.id] = c
	g.mu.Unlock()
	g.relay.drop()
	c.run(f.Body)
	return false
}

func (g *guest) cancel(id uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if c := g.calls[id]; c != nil {
		if c.expired() {
			c.end(context.DeadlineExceeded)
		} else {
			c.end(context.Canceled)
		}
	}
}

func (g *guest) send(id uint64, body wire.Body) error {
	g.sendMu.Lock()
	defer g.sendMu.Unlock()
	frame := g.sendBuf.Encode(wire.Frame{ID: id, Body: body})
	if uint64(len(frame)) > g.maxFrame {
		return fmt.Errorf("a message of %d bytes is over the host's limit of %d", len(frame), g.maxFrame)
	}
	return g.transport.Send(frame)
}
