package wasm

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/pool"
	"github.com/ringfill/ringfill/loaders/internal/sandbox"
)

// ample is a deadline that no load should meet, however slow the machine.
const ample = time.Minute

// origin answers a Fetch with its URL. It holds those that begin with "held"
// until it is released.
type origin struct {
	hostcall.Host
	released chan struct{}
	calls    atomic.Int64
}

func (o *origin) Fetch(ctx context.Context, req hostcall.Request) (hostcall.Response, error) {
	o.calls.Add(1)
	if strings.HasPrefix(req.URL, "held") {
		select {
		case <-o.released:
		case <-ctx.Done():
			return hostcall.Response{}, ctx.Err()
		}
	}
	return hostcall.Response{Status: 200, Body: append([]byte(req.URL), req.Body...)}, nil
}

type logBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.buf.Write(p)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.buf.String()
}

// rig is the test guest, running.
type rig struct {
	backend.Backend
	tb     testing.TB
	origin *origin
	log    *logBuffer
}

func guestModule(tb testing.TB) []byte {
	module, err := os.ReadFile(testkit.Build(tb, "testdata/guest", true))
	if err != nil {
		tb.Fatal(err)
	}
	return module
}

func testEnv(tb testing.TB) backend.Env {
	return backend.Env{
		Logger:   slog.New(slog.DiscardHandler),
		MaxValue: 16 << 20,
		MaxLoads: 1024,
		Timeout:  5 * time.Second,
		Memory:   64 << 20,
		CacheDir: testkit.CacheDir(tb),
	}
}

// compiled is shared by the tests, since even a cached compilation is slow
// under the race detector.
var compiled struct {
	sync.Mutex
	module *sandbox.Module
}

func compiledGuest(tb testing.TB) *sandbox.Module {
	compiled.Lock()
	defer compiled.Unlock()
	if compiled.module == nil {
		env := testEnv(tb)
		var err error
		compiled.module, err = sandbox.Compile(tb.Context(), guestModule(tb), sandbox.Options{SDK: true, Memory: env.Memory, CacheDir: env.CacheDir, Logger: env.Logger})
		if err != nil {
			tb.Fatal(err)
		}
	}
	return compiled.module
}

func newRig(tb testing.TB, changes ...func(*backend.Env, *pool.Runtime)) *rig {
	tb.Helper()
	r := &rig{tb: tb, origin: &origin{released: make(chan struct{})}, log: new(logBuffer)}
	env, rt := testEnv(tb), runtimeOf(compiledGuest(tb))
	env.Host, env.Logger = r.origin, slog.New(slog.NewTextHandler(r.log, nil))
	for _, change := range changes {
		change(&env, &rt)
	}
	var err error
	if r.Backend, err = pool.Open(tb.Context(), env, rt); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { r.Close() })
	return r
}

func (r *rig) load(key string, timeout time.Duration) (string, error) {
	ctx, cancel := context.WithTimeout(r.tb.Context(), timeout)
	defer cancel()
	v, err := r.Get(ctx, key)
	return string(v.Data), err
}

// must may be called from any goroutine.
func (r *rig) must(key string) string {
	r.tb.Helper()
	value, err := r.load(key, ample)
	if err != nil {
		r.tb.Errorf("load %q: %v", key, err)
	}
	return value
}

func (r *rig) expect(key, want string) {
	r.tb.Helper()
	if got := r.must(key); got != want {
		r.tb.Errorf("load %q = %.80q, want %.80q", key, got, want)
	}
}

// hold starts n loads that wait on the origin, and returns once they all do.
// The function that it returns releases them and checks their answers.
func (r *rig) hold(n int) (finish func()) {
	before := r.origin.calls.Load()
	var loads sync.WaitGroup
	for i := range n {
		loads.Go(func() { r.expect(fmt.Sprint("fetch:held", i), fmt.Sprint("held", i)) })
	}
	testkit.Eventually(r.tb, "the loads reach the origin", func() bool { return r.origin.calls.Load() == before+int64(n) })
	return func() {
		close(r.origin.released)
		loads.Wait()
	}
}
