package cache_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"github.com/ringfill/ringfill/cache"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var errOrigin = errors.New("the origin is down")

// An origin is a Getter and Storer that a test can hold and break.
// A load reads its value first and waits afterwards, as a slow reply would.
type origin struct {
	mu     sync.Mutex
	values map[string]string
	err    error
	gate   chan struct{}
	loads  int
}

func newOrigin(pairs ...string) *origin {
	o := &origin{values: make(map[string]string)}
	for i := 0; i < len(pairs); i += 2 {
		o.values[pairs[i]] = pairs[i+1]
	}
	return o
}

func (o *origin) with(do func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	do()
}

func (o *origin) set(key, value string) { o.with(func() { o.values[key] = value }) }
func (o *origin) fail(err error)        { o.with(func() { o.err = err }) }

// hold makes the calls that begin before resume wait until release.
func (o *origin) hold() (release func()) {
	gate := make(chan struct{})
	o.with(func() { o.gate = gate })
	return func() {
		o.resume()
		close(gate)
	}
}

func (o *origin) resume() { o.with(func() { o.gate = nil }) }

func (o *origin) count() (loads int) {
	o.with(func() { loads = o.loads })
	return loads
}

func wait(ctx context.Context, gate chan struct{}, err error) error {
	if gate != nil {
		select {
		case <-gate:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return err
}

func (o *origin) Get(ctx context.Context, key string) (cache.Value, error) {
	o.mu.Lock()
	o.loads++
	value, found := o.values[key]
	gate, err := o.gate, o.err
	o.mu.Unlock()
	if err == nil && !found {
		err = cache.ErrNotFound
	}
	return cache.Value{Data: []byte(value)}, wait(ctx, gate, err)
}

func (o *origin) Store(ctx context.Context, key string, v cache.Value) error {
	o.mu.Lock()
	gate, err := o.gate, o.err
	if err == nil {
		o.values[key] = string(v.Data)
	}
	o.mu.Unlock()
	return wait(ctx, gate, err)
}

func newGroup(t testing.TB, getter cache.Getter, tune ...func(*cache.Options)) *cache.Group {
	t.Helper()
	o := cache.DefaultOptions()
	o.TTLJitter = 0
	for _, change := range tune {
		change(&o)
	}
	g, err := cache.NewGroup("test", getter, o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(g.Close)
	return g
}

func want(t *testing.T, g *cache.Group, key, value string) cache.Result {
	t.Helper()
	r, err := g.Get(t.Context(), key)
	if err != nil || string(r.Data) != value {
		t.Fatalf("Get(%.40q) = %.40q, %v; want %.40q", key, r.Data, err, value)
	}
	return r
}

func wantErr(t *testing.T, g *cache.Group, key string, cause error) {
	t.Helper()
	if r, err := g.Get(t.Context(), key); !errors.Is(err, cause) {
		t.Fatalf("Get(%.40q) = %.40q, %v; want %v", key, r.Data, err, cause)
	}
}

func wantLoads(t *testing.T, o *origin, loads int) {
	t.Helper()
	if got := o.count(); got != loads {
		t.Fatalf("the origin saw %d loads, want %d", got, loads)
	}
}

// begin starts a Get and returns once it is blocked or done.
func begin(ctx context.Context, g *cache.Group, key string) <-chan cache.BatchResult {
	done := make(chan cache.BatchResult, 1)
	go func() {
		r, err := g.Get(ctx, key)
		done <- cache.BatchResult{Result: r, Err: err}
	}()
	synctest.Wait()
	return done
}

func text(s string) cache.Value { return cache.Value{Data: []byte(s)} }

// confirmed fails the test unless a write succeeded everywhere.
func confirmed(t *testing.T) func([]string, error) {
	return func(unconfirmed []string, err error) {
		t.Helper()
		if err != nil || len(unconfirmed) > 0 {
			t.Fatalf("the write gave %v, with %q unconfirmed", err, unconfirmed)
		}
	}
}

// bubble runs a test on a fake clock.
func bubble(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}
