// Package backend declares what every loader runtime takes and gives, so that
// package loaders can treat wasm modules, plugins, commands and the stock
// loaders alike.
package backend

import (
	"log/slog"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/hostcall"
)

// Backend is a running loader. It is safe for concurrent use.
//
// Its calls return promptly once their context is done, with an error that
// matches the context's. Store and ListKeys fail unless Abilities names them.
type Backend interface {
	cache.Getter
	cache.Storer
	cache.KeyLister
	Abilities() Abilities
	Health() Health
	// Close fails the calls in flight and returns once all that the backend
	// started has ended. It does not close Env.Host.
	Close() error
}

// Abilities lists what a loader implements besides Load.
type Abilities struct {
	Store bool
	List  bool
}

// Health is a snapshot of a backend's state.
type Health struct {
	Healthy     bool   // whether it can take a load now
	Instances   int    // wasm instances or processes that are running
	Restarts    uint64 // instances lost to a crash or a stall
	MemoryBytes int64  // guest memory of those instances, where known
	LastError   string // why the latest instance was lost
}

// Env is what a runtime is given to run a loader with. The caller fills in
// every field but Settings and CacheDir, which may be empty.
type Env struct {
	Host     hostcall.Host     // performs host calls, under the group's grants
	Settings map[string]string // sent to the loader when it starts
	Logger   *slog.Logger      // takes the loader's logs; already carries the group's name
	MaxValue int64             // the largest value, in either direction
	MaxLoads int               // the most loads that the group runs at once
	Timeout  time.Duration     // the group's timeout; the deadline itself comes with each call
	Memory   int64             // the ceiling of one wasm instance, in bytes
	CacheDir string            // Ringfill's cache folder; empty for none
}
