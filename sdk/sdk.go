// Package sdk is all that the author of a Ringfill loader imports.
//
// A loader is a main package that hands a [Loader] to [Serve]:
//
//	func main() { sdk.Serve(sdk.LoaderFunc(load)) }
//
//	func load(ctx context.Context, key string) (sdk.Value, error) {
//		data, err := sdk.ReadFile(ctx, "pages", key+".html")
//		if errors.Is(err, fs.ErrNotExist) {
//			return sdk.Value{}, sdk.ErrNotFound
//		}
//		return sdk.Value{Data: data, ContentType: "text/html"}, err
//	}
//
// Built with GOOS=wasip1 GOARCH=wasm it is a sandboxed wasm loader; built
// natively it is a plugin. Either way it reaches origins through [Fetch],
// [ReadFile], [Query] and [Exec], which the host checks against the group's
// allow section. What it writes with log/slog, or to stdout or stderr, appears
// in the host's log under the group's name.
//
// Loads run concurrently, each in its own goroutine. The host may run several
// copies of a loader and replace them at any time, so a global variable can
// serve as a cache but not as storage.
package sdk

import (
	"context"
	"errors"
	"time"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// Value is what a loader found for a key.
type Value struct {
	// Data is the value itself. It may be empty.
	Data []byte
	// ContentType is served as the Content-Type header.
	ContentType string
	// TTL is how long the value stays fresh. Zero means the group's ttl.
	TTL time.Duration
	// NoStore gives the value to the callers who are waiting and does not cache it.
	NoStore bool
	// NoStale ends the value when it expires, even in a group that serves stale values.
	NoStale bool
}

// Loader finds the value of a key when the cache does not have it.
type Loader interface {
	// Load returns the key's value, or an error that matches ErrNotFound if
	// it has none. The key is any 1 to 4,096 bytes, chosen by a client.
	//
	// The context ends at the group's timeout, or when Load returns. A load
	// that was interrupted by another's crash is run again, so Load must be
	// safe to repeat. A panic fails this load alone.
	Load(ctx context.Context, key string) (Value, error)
}

// LoaderFunc makes a Loader of a function.
type LoaderFunc func(ctx context.Context, key string) (Value, error)

// Load calls f.
func (f LoaderFunc) Load(ctx context.Context, key string) (Value, error) { return f(ctx, key) }

// Storer is implemented by a Loader that can write to its origin, which a
// group with "write: through" needs.
type Storer interface {
	// Store writes the value to the origin. The host never repeats a call,
	// and caches the value only if it returns nil.
	Store(ctx context.Context, key string, v Value) error
}

// KeyLister is implemented by a Loader that can name all its keys, which a
// group with "known_keys" needs.
type KeyLister interface {
	// ListKeys calls yield for every key, in any order, one call at a time.
	// If yield returns an error, ListKeys stops and returns it.
	ListKeys(ctx context.Context, yield func(key string) error) error
}

var (
	// ErrNotFound is returned by Load for a key that has no value. Clients
	// get a 404, and the answer is remembered for the group's negative_ttl.
	ErrNotFound = errors.New("not found")

	// ErrDenied matches the error of a call outside the loader's grants. The
	// error's text names the allow line that would permit the call.
	ErrDenied = hostcall.ErrDenied

	// ErrUnknownOutcome matches the error of a write that may or may not have
	// reached the origin. When Store returns such an error, the host
	// invalidates the key and tells the client so.
	ErrUnknownOutcome = hostcall.ErrUnknownOutcome
)
