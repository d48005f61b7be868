package cache

import (
	"context"
	"time"
)

// A Value is what a Getter loads or a Put stores.
type Value struct {
	// Data may be empty. Nobody may change it once the group has been given it.
	Data []byte
	// ContentType is carried along unread, up to MaxContentType bytes.
	ContentType string
	// TTL is how long the value stays fresh; zero means the group's TTL.
	TTL time.Duration
	// NoStore hands the value to the callers now waiting, and keeps no copy.
	NoStore bool
	// NoStale exempts the value from StaleWhileRevalidate and StaleIfError.
	NoStale bool
}

// A Getter loads the value of a key from the origin.
type Getter interface {
	// Get returns an error that matches ErrNotFound if the key has no value.
	// Its context ends with the group's Timeout, not when a caller leaves.
	// It is called from many goroutines at once.
	Get(ctx context.Context, key string) (Value, error)
}

// GetterFunc makes a Getter of a function.
type GetterFunc func(ctx context.Context, key string) (Value, error)

// Get calls f.
func (f GetterFunc) Get(ctx context.Context, key string) (Value, error) { return f(ctx, key) }

// A Storer is a Getter's other half, which Options.WriteThrough needs.
type Storer interface {
	// Store writes the value to the origin. If it cannot tell whether the write
	// happened, its error matches ErrUnknownOutcome. It is never retried.
	Store(ctx context.Context, key string, v Value) error
}

// A KeyLister is a Getter that can name every key that exists, which
// Options.KnownKeys needs.
type KeyLister interface {
	// ListKeys calls yield with each key, one call at a time, and stops with
	// yield's error if it returns one.
	ListKeys(ctx context.Context, yield func(key string) error) error
}

type traceparentKey struct{}

// WithTraceparent attaches a W3C traceparent header to ctx. A load or write
// begun under ctx carries it to the owning peer and into the Getter's context.
func WithTraceparent(ctx context.Context, traceparent string) context.Context {
	if traceparent == "" {
		return ctx
	}
	return context.WithValue(ctx, traceparentKey{}, traceparent)
}

// Traceparent returns what WithTraceparent attached to ctx, or "".
func Traceparent(ctx context.Context) string {
	traceparent, _ := ctx.Value(traceparentKey{}).(string)
	return traceparent
}
