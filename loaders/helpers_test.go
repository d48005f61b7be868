package loaders_test

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/loaders"
)

// patient bounds a call that is meant to finish. It ends a broken test, and
// does not time a working one.
const patient = time.Minute

// running is an open loader and what it has logged.
type running struct {
	*loaders.Loader
	log *logBuffer
}

func open(t *testing.T, cfg loaders.Config, o loaders.Options) running {
	t.Helper()
	return openWith(t, loaders.Open, cfg, o)
}

type opener func(context.Context, loaders.Config, loaders.Options) (*loaders.Loader, error)

func openWith(t *testing.T, open opener, cfg loaders.Config, o loaders.Options) running {
	t.Helper()
	log := new(logBuffer)
	o.Logger = slog.New(slog.NewTextHandler(log, nil))
	o.CacheDir = testkit.CacheDir(t)
	if o.Timeout == 0 {
		o.Timeout = patient
	}
	l, err := open(t.Context(), cfg, o)
	if err != nil {
		t.Fatalf("opening the loader: %v\n%s", err, log)
	}
	t.Cleanup(func() {
		if err := l.Close(); err != nil {
			t.Errorf("Close: %v", err)
		}
	})
	return running{l, log}
}

func within(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

// value returns the value of a key that must have one.
func (r running) value(t *testing.T, key string) string {
	t.Helper()
	v, err := r.Get(within(t, patient), key)
	if err != nil {
		t.Fatalf("Get(%.80q): %v", key, err)
	}
	return string(v.Data)
}

func (r running) want(t *testing.T, key, want string) {
	t.Helper()
	v, err := r.Get(within(t, patient), key)
	if err != nil || string(v.Data) != want {
		t.Errorf("Get(%.80q) = %.200q, %v; want %.200q", key, v.Data, err, want)
	}
}

// fails returns the error of a key that must fail with each of the texts.
func (r running) fails(t *testing.T, key string, texts ...string) error {
	t.Helper()
	v, err := r.Get(within(t, patient), key)
	if len(v.Data) > 0 {
		t.Errorf("Get(%.80q) gave data: %.80q", key, v.Data)
	}
	wantError(t, err, texts...)
	return err
}

func wantError(t *testing.T, err error, texts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error; want one with %q", texts)
	}
	for _, text := range texts {
		if !strings.Contains(err.Error(), text) {
			t.Errorf("the error lacks %q: %v", text, err)
		}
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func (b *logBuffer) await(t *testing.T, texts ...string) {
	t.Helper()
	defer func() {
		if t.Failed() {
			t.Logf("the log:\n%s", b)
		}
	}()
	for _, text := range texts {
		testkit.Eventually(t, "the log has "+text, func() bool { return strings.Contains(b.String(), text) })
	}
}

// write makes the file dir/name, and returns its path.
func write(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func conformerWasm(t *testing.T) string   { return built(t, fixture{"conformer", true}) }
func conformerPlugin(t *testing.T) string { return built(t, fixture{"conformer", false}) }
func programWasm(t *testing.T) string     { return built(t, fixture{"program", true}) }

type fixture struct {
	name string
	wasm bool
}

// fixtures spares each test the second that Go takes to find a program up to date.
var fixtures = struct {
	sync.Mutex
	paths map[fixture]string
}{paths: make(map[fixture]string)}

func built(t *testing.T, f fixture) string {
	t.Helper()
	fixtures.Lock()
	defer fixtures.Unlock()
	if fixtures.paths[f] == "" {
		fixtures.paths[f] = testkit.Build(t, filepath.Join("testdata", f.name), f.wasm)
	}
	return fixtures.paths[f]
}
