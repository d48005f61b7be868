// Package stock holds the loaders that are built into the program: file, http
// and sql. Each is an ordinary SDK loader that runs in the host's process, under
// a grant that it derives from its own configuration.
package stock

import (
	"context"
	"maps"

	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/grants"
)

// A Spec is the configuration of a stock loader.
type Spec interface {
	// Grant checks the configuration and adds to cfg what the loader needs. It
	// changes no map or slice that cfg already holds.
	Grant(cfg *grants.Config) error
	// Open starts the loader on the Host that was made from that cfg.
	Open(ctx context.Context, host *grants.Host, env backend.Env) (backend.Backend, error)
}

// with returns a copy of m that also maps name to value.
func with[V any](m map[string]V, name string, value V) map[string]V {
	out := make(map[string]V, len(m)+1)
	maps.Copy(out, m)
	out[name] = value
	return out
}

const (
	typeBytes = "application/octet-stream"
	typeJSON  = "application/json"
	typeText  = "text/plain; charset=utf-8"
)
