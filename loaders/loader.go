package loaders

import (
	"context"
	"errors"
	"sync"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/grants"
)

// Loader is a running loader: a [cache.Getter], and a [cache.Storer] and
// [cache.KeyLister] as far as CanStore and CanList say. It is safe for
// concurrent use, and the secrets of its config are masked in its errors.
//
// A call lasts as long as its context allows, so give it a deadline, as a
// cache.Group does.
type Loader struct {
	kind    Kind
	version string
	backend backend.Backend
	host    *grants.Host

	closing  sync.Once
	closeErr error
}

// Get loads the value of key. If there is none, its error matches [cache.ErrNotFound].
func (l *Loader) Get(ctx context.Context, key string) (cache.Value, error) {
	v, err := l.backend.Get(ctx, key)
	return v, l.host.MaskError(err)
}

// Store writes a value to the origin, once. If the write may or may not have
// happened, its error matches [cache.ErrUnknownOutcome].
func (l *Loader) Store(ctx context.Context, key string, v cache.Value) error {
	return l.host.MaskError(l.backend.Store(grants.Writing(ctx), key, v))
}

// ListKeys calls yield with each key that the origin has.
func (l *Loader) ListKeys(ctx context.Context, yield func(key string) error) error {
	return l.host.MaskError(l.backend.ListKeys(ctx, yield))
}

// CanStore reports whether the loader implements Store.
func (l *Loader) CanStore() bool { return l.backend.Abilities().Store }

// CanList reports whether the loader implements ListKeys.
func (l *Loader) CanList() bool { return l.backend.Abilities().List }

// Kind returns the loader's kind.
func (l *Loader) Kind() Kind { return l.kind }

// Version returns what [Prepared.Version] does.
func (l *Loader) Version() string { return l.version }

// Health returns the loader's present state.
func (l *Loader) Health() Health {
	h := l.backend.Health()
	return Health{
		Healthy:     h.Healthy,
		Instances:   h.Instances,
		Restarts:    h.Restarts,
		Denied:      l.host.Denied(),
		MemoryBytes: h.MemoryBytes,
		LastError:   l.host.Mask(h.LastError),
	}
}

// Close fails the calls in flight, and returns once the loader's instances,
// processes and connections are gone. It may be called again.
func (l *Loader) Close() error {
	l.closing.Do(func() {
		l.closeErr = l.host.MaskError(errors.Join(l.backend.Close(), l.host.Close()))
	})
	return l.closeErr
}
