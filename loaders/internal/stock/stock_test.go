package stock

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/grants"
	"github.com/ringfill/ringfill/sdk"
)

// tryOpen starts a stock loader as package loaders does. The logger may be nil.
func tryOpen(t *testing.T, spec Spec, log *slog.Logger) (backend.Backend, error) {
	log = cmp.Or(log, slog.New(slog.DiscardHandler))
	var cfg grants.Config
	if err := spec.Grant(&cfg); err != nil {
		return nil, err
	}
	host, err := grants.New(cfg)
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { host.Close() })
	if err := host.Probe(t.Context(), log); err != nil {
		return nil, err
	}
	return spec.Open(t.Context(), host, backend.Env{Host: host, Logger: log, MaxValue: 1 << 20})
}

func open(t *testing.T, spec Spec) backend.Backend {
	t.Helper()
	b, err := tryOpen(t, spec, nil)
	must(t, err)
	return b
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got error %v, want one with %q and no secret", err, text)
	}
}

func wantValue(t *testing.T, b backend.Backend, key, data, contentType string) {
	t.Helper()
	if v, err := b.Get(t.Context(), key); err != nil || string(v.Data) != data || v.ContentType != contentType {
		t.Errorf("%q: got %q as %q, %v; want %q as %q", key, v.Data, v.ContentType, err, data, contentType)
	}
}

func wantNotFound(t *testing.T, b backend.Backend, keys ...string) {
	t.Helper()
	for _, key := range keys {
		if v, err := b.Get(t.Context(), key); !errors.Is(err, cache.ErrNotFound) {
			t.Errorf("%.40q: got %q, %v", key, v.Data, err)
		}
	}
}

func wantKeys(t *testing.T, b backend.Backend, want ...string) {
	t.Helper()
	var keys []string
	must(t, b.ListKeys(t.Context(), func(key string) error { keys = append(keys, key); return nil }))
	if slices.Sort(keys); !slices.Equal(keys, want) {
		t.Errorf("listed %q, want %q", keys, want)
	}
	enough := errors.New("enough")
	if err := b.ListKeys(t.Context(), func(string) error { return enough }); !errors.Is(err, enough) {
		t.Errorf("the listing went on: %v", err)
	}
}

func TestCloseEndsTheCallsInFlight(t *testing.T) {
	loading := make(chan struct{})
	b := InProcess(sdk.LoaderFunc(func(ctx context.Context, _ string) (sdk.Value, error) {
		close(loading)
		<-ctx.Done()
		return sdk.Value{}, ctx.Err()
	}), backend.Env{})
	go func() {
		<-loading
		b.Close()
	}()
	if _, err := b.Get(t.Context(), "a"); !errors.Is(err, context.Canceled) {
		t.Errorf("in flight: %v", err)
	}
	if _, err := b.Get(t.Context(), "a"); !errors.Is(err, errClosed) || b.Health().Healthy {
		t.Errorf("afterwards: %v", err)
	}
}
