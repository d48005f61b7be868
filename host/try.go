package host

import (
	"context"
	"errors"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/loaders"
)

// A Trial is the outcome of one load with no cache in front of it.
type Trial struct {
	cache.Value
	Took     time.Duration
	NotFound bool
	TimedOut bool
	Err      error // set in both those cases too
}

// Try starts a group's loader under the group's limits and the hooks of o, calls
// started, loads key, and stops the loader. Its error is that of the start.
func Try(ctx context.Context, g config.Group, key string, o loaders.Options, started func(loaders.Kind)) (Trial, error) {
	loader, err := loaders.Open(ctx, g.Loader, withLimits(o, g))
	if err != nil {
		return Trial{}, err
	}
	defer loader.Close()
	started(loader.Kind())

	ctx, cancel := context.WithTimeout(ctx, g.Timeout)
	defer cancel()
	began := time.Now()
	value, err := loader.Get(ctx, key)
	return Trial{
		Value: value, Took: time.Since(began), Err: err,
		NotFound: errors.Is(err, cache.ErrNotFound),
		TimedOut: err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded),
	}, nil
}
