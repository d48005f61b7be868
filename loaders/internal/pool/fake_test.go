package pool

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/internal/wire"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/session"
)

const (
	timeout   = 5 * time.Second
	startTime = 30 * time.Millisecond
)

// world is a pool of simulated guests on synctest's clock, which lets a test
// say exactly how long things take. Package wasm runs the pool with real ones.
//
// A key is a script of steps separated by commas: sleep:D, fetch:D (from an
// origin that takes D), compute:D, exit, and anything else as a mere label.
type world struct {
	backend.Backend
	hostcall.Host
	t *testing.T

	refuse           atomic.Bool // instances fail to start
	starts, fetches  atomic.Int64
	alive, mostAlive atomic.Int64
	stores           atomic.Int64
	mu               sync.Mutex // for mostAlive
}

func newWorld(t *testing.T) *world {
	w := &world{t: t}
	var err error
	if w.Backend, err = Open(t.Context(), w.env(), Runtime{Parallel: 2, Start: w.start}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { w.Close() })
	return w
}

func (w *world) env() backend.Env {
	return backend.Env{Host: w, Logger: slog.New(slog.DiscardHandler), MaxValue: 1 << 20, Timeout: timeout}
}

func (w *world) Fetch(ctx context.Context, req hostcall.Request) (hostcall.Response, error) {
	w.fetches.Add(1)
	d, _ := time.ParseDuration(req.URL)
	select {
	case <-time.After(d):
		return hostcall.Response{Status: 200}, nil
	case <-ctx.Done():
		return hostcall.Response{}, ctx.Err()
	}
}

func (w *world) load(key string) (took time.Duration, err error) {
	ctx, cancel := context.WithTimeout(w.t.Context(), timeout)
	defer cancel()
	start := time.Now()
	v, err := w.Get(ctx, key)
	if err == nil && string(v.Data) != key {
		w.t.Errorf("%q was answered with %q", key, v.Data)
	}
	return time.Since(start), err
}

// within expects the key's answer within the given time.
func (w *world) within(limit time.Duration, key string) {
	if took, err := w.load(key); err != nil || took > limit {
		w.t.Errorf("%q took %v and ended with %v; want an answer within %v", key, took, err, limit)
	}
}

func (w *world) start(ctx context.Context, s *session.Session) (Process, error) {
	w.starts.Add(1)
	if w.refuse.Load() {
		return nil, errors.New("no such file")
	}
	w.mu.Lock()
	w.mostAlive.Store(max(w.mostAlive.Load(), w.alive.Add(1)))
	w.mu.Unlock()
	g := &fakeGuest{world: w, session: s, woken: make(chan func()), waiting: make(map[uint64]func()), gone: make(chan struct{})}
	go g.run(ctx)
	return g, nil
}

// fakeGuest does one thing at a time, as a wasm guest does.
type fakeGuest struct {
	world   *world
	session *session.Session
	woken   chan func()       // loads whose sleep is over
	waiting map[uint64]func() // loads that wait for a host reply
	lastID  uint64
	since   atomic.Pointer[time.Time] // of the computation in progress
	gone    chan struct{}
}

func (g *fakeGuest) Kill()         { <-g.gone; g.world.alive.Add(-1) }
func (g *fakeGuest) Memory() int64 { return 1 }

func (g *fakeGuest) Busy() time.Duration {
	if since := g.since.Load(); since != nil {
		return time.Since(*since)
	}
	return 0
}

func (g *fakeGuest) send(id uint64, body wire.Body) {
	_ = g.session.Deliver(wire.Frame{ID: id, Body: body}.Append(nil))
}

func (g *fakeGuest) pause(d time.Duration) {
	select {
	case <-time.After(d):
	case <-g.session.Done():
	}
}

func (g *fakeGuest) run(ctx context.Context) {
	defer close(g.gone)
	g.pause(startTime)
	g.send(0, &wire.Hello{Version: wire.Version, CanStore: true})
	for ctx.Err() == nil {
		if data := g.session.Next(); data != nil {
			g.handle(data)
			continue
		}
		select {
		case resume := <-g.woken:
			resume()
		case <-g.session.Ready():
		case <-ctx.Done():
		}
	}
}

func (g *fakeGuest) handle(data []byte) {
	f, err := wire.Decode(data, wire.Host)
	if err != nil {
		g.world.t.Error(err)
	}
	switch body := f.Body.(type) {
	case *wire.Load:
		g.play(f.ID, body.Key, body.Key)
	case *wire.Store:
		g.world.stores.Add(1)
		g.play(f.ID, body.Key, body.Key)
	case *wire.HostReply:
		g.waiting[f.ID]()
	}
}

func (g *fakeGuest) play(id uint64, key, script string) {
	if script == "" {
		g.send(id, &wire.Result{Value: wire.Value{Data: []byte(key)}})
		return
	}
	step, rest, _ := strings.Cut(script, ",")
	verb, arg, _ := strings.Cut(step, ":")
	d, _ := time.ParseDuration(arg)
	resume := func() { g.play(id, key, rest) }
	switch verb {
	case "sleep":
		go func() {
			g.pause(d)
			select {
			case g.woken <- resume:
			case <-g.gone:
			}
		}()
	case "fetch":
		g.lastID++
		g.waiting[g.lastID] = resume
		g.send(g.lastID, &wire.HostCall{Parent: id, Op: &wire.Fetch{URL: arg}})
	case "compute":
		g.since.Store(new(time.Now()))
		g.pause(d)
		g.since.Store(nil)
		resume()
	case "exit":
		g.session.Fail(errors.New("it exited"))
	default:
		resume()
	}
}
