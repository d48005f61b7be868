package wasm

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/pool"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patient keeps a slow machine from passing for a stalled guest.
func patient(env *backend.Env, _ *pool.Runtime) { env.Timeout = ample }

// single puts all loads in one instance unless it stalls.
func single(_ *backend.Env, rt *pool.Runtime) { rt.Parallel = 1 }

func TestOpenAndClose(t *testing.T) {
	compiledGuest(t) // fills the cache
	b, err := Open(t.Context(), guestModule(t), testEnv(t))
	if err != nil {
		t.Fatal(err)
	}
	if got := b.Abilities(); !got.Store || !got.List {
		t.Errorf("abilities = %+v, want both", got)
	}
	if h := b.Health(); !h.Healthy || h.Instances != 1 || h.MemoryBytes == 0 {
		t.Errorf("health = %+v, want one healthy instance with memory", h)
	}
	spinning := make(chan error)
	go func() {
		_, err := b.Get(t.Context(), "loop")
		spinning <- err
	}()
	testkit.Eventually(t, "a spare stands in for the spinning instance", func() bool { return b.Health().Instances > 1 })
	for range 2 {
		if err := b.Close(); err != nil {
			t.Fatal(err)
		}
	}
	if err := <-spinning; !errors.Is(err, cache.ErrClosed) {
		t.Errorf("the load in flight ended with %v, want ErrClosed", err)
	}
	if h := b.Health(); h.Healthy || h.Instances != 0 || h.MemoryBytes != 0 {
		t.Errorf("health after Close = %+v", h)
	}
}

func TestOneInstanceCarriesManyLoads(t *testing.T) {
	r := newRig(t, patient, single)
	finish := r.hold(1000)
	if h := r.Health(); h.Instances != 1 || h.MemoryBytes > 32<<20 {
		t.Errorf("with 1,000 loads waiting: %+v, want one small instance", h)
	}
	finish()
}

func TestComputingInstanceIsJoinedByAnother(t *testing.T) {
	r := newRig(t, patient)
	busy := r.must("instance")
	ctx, cancel := context.WithCancel(t.Context())
	var loop sync.WaitGroup
	loop.Go(func() { _, _ = r.Get(ctx, "fetch:x,loop") })
	testkit.Eventually(t, "the loop begins", func() bool { return r.origin.calls.Load() == 1 })
	testkit.Eventually(t, "another instance answers", func() bool { return r.must("instance") != busy })
	cancel()
	loop.Wait()
	testkit.Eventually(t, "the loop is stopped", func() bool { return r.Health().Restarts > 0 })
}

func TestGuestHasARealClockAndRandomnessAndNothingElse(t *testing.T) {
	r := newRig(t)
	before := time.Now()
	nanos, _ := strconv.ParseInt(r.must("sleep:20ms,now"), 10, 64)
	if got := time.Unix(0, nanos); got.Before(before.Add(20*time.Millisecond)) || got.After(time.Now()) {
		t.Errorf("after sleeping 20ms from %v, the guest's clock says %v", before, got)
	}
	if a, b := r.must("instance"), newRig(t).must("instance"); a == b {
		t.Errorf("two instances drew the same random text, %q", a)
	}
	r.expect("files", "true 0") // reading / fails, and the environment is empty
}

func TestPanicFailsOnlyItsOwnLoad(t *testing.T) {
	r := newRig(t, patient)
	finish := r.hold(10)
	for key, want := range map[string]string{"panic": "panic: on purpose", "goexit": "runtime.Goexit"} {
		if _, err := r.load(key, ample); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "main.go") {
			t.Errorf("%s: error = %v, want %q and no stack", key, err, want)
		}
	}
	finish()
	if h := r.Health(); h.Restarts != 0 {
		t.Errorf("the panic cost an instance: %+v", h)
	}
	if log := r.log.String(); !strings.Contains(log, "main.misbehave") {
		t.Errorf("the log lacks the stack:\n%s", log)
	}
}

func TestLogsReachTheHost(t *testing.T) {
	r := newRig(t)
	r.must("log:k")
	for _, want := range []string{`level=WARN msg="from slog" key=k g.n=1`, `msg="from stdout" stream=stdout`} {
		if log := r.log.String(); !strings.Contains(log, want) {
			t.Errorf("the log lacks %s:\n%s", want, log)
		}
	}
}

func TestValuesUpToMaxValue(t *testing.T) {
	r := newRig(t, patient)
	const limit = 16 << 20
	for _, size := range []int{0, 500, 512, 513, limit} {
		if got := len(r.must(fmt.Sprint("size:", size))); got != size {
			t.Errorf("got %d bytes, want %d", got, size)
		}
	}
	if _, err := r.load(fmt.Sprint("size:", limit+1), ample); !errors.Is(err, cache.ErrTooLarge) {
		t.Errorf("one byte too many: %v, want ErrTooLarge", err)
	}
	if err := newRig(t, patient).Store(t.Context(), "k", cache.Value{Data: make([]byte, limit)}); err != nil {
		t.Errorf("storing the largest value: %v", err)
	}
}

func TestLoadMayMakeMoreHostCallsThanRunAtOnce(t *testing.T) {
	r := newRig(t, patient)
	r.must("fanout:1000")
	if got := r.origin.calls.Load(); got != 1000 {
		t.Errorf("the origin saw %d calls, want 1000", got)
	}
}

func TestListKeys(t *testing.T) {
	r := newRig(t, func(env *backend.Env, _ *pool.Runtime) { env.Settings = map[string]string{"keys": "10000"} })
	next := 0
	err := r.ListKeys(t.Context(), func(key string) error {
		if key != strconv.Itoa(next) {
			return fmt.Errorf("key %d is %q", next, key)
		}
		next++
		return nil
	})
	if err != nil || next != 10000 {
		t.Errorf("listed %d keys, then %v", next, err)
	}
	enough := errors.New("enough")
	if err := r.ListKeys(t.Context(), func(string) error { return enough }); !errors.Is(err, enough) {
		t.Errorf("a stopped listing returned %v, want yield's error", err)
	}
}

// Each load leaves 16 KiB of garbage, so together they make five times the ceiling.
func TestGuestMemoryStaysFlat(t *testing.T) {
	r := newRig(t, patient)
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			for range 2500 {
				r.expect("size:16384,fetch:x", "x")
			}
		})
	}
	callers.Wait()
	if h := r.Health(); h.Restarts != 0 || h.MemoryBytes > int64(h.Instances)*24<<20 {
		t.Errorf("after 20,000 loads: %+v", h)
	}
}
