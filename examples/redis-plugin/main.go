// Redis-plugin is a loader that puts a Ringfill group in front of Redis.
//
// It speaks the Redis protocol over its own TCP connections with go-redis, which
// a wasm loader, having no sockets, could not. Besides loading, it writes
// through and lists its keys.
package main

import (
	"context"
	"errors"
	"log"
	"os"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ringfill/ringfill/sdk"
)

func main() {
	// A plugin's environment is the env section of its config, and nothing else.
	options, err := redis.ParseURL(os.Getenv("REDIS_URL"))
	if err != nil {
		log.Fatalf("set env.REDIS_URL to a URL such as redis://127.0.0.1:6379: %v", err)
	}
	options.ContextTimeoutEnabled = true // obey the group's timeout
	options.MaxRetries = -1              // a write must not be sent twice
	client := redis.NewClient(options)
	defer client.Close()

	sdk.Serve(loader{client})
}

type loader struct {
	redis *redis.Client
}

// Load reads a string, and keeps it no longer than Redis will.
func (l loader) Load(ctx context.Context, key string) (sdk.Value, error) {
	tx := l.redis.TxPipeline()
	value, life := tx.Get(ctx, key), tx.PTTL(ctx, key)
	if _, err := tx.Exec(ctx); errors.Is(err, redis.Nil) {
		return sdk.Value{}, sdk.ErrNotFound
	} else if err != nil {
		return sdk.Value{}, err
	}
	v := sdk.Value{Data: []byte(value.Val())}
	if left := life.Val(); left >= 0 { // negative for a key that never expires
		v.TTL = min(max(left, time.Millisecond), time.Minute)
	}
	return v, nil
}

// Store makes "write: through" possible.
func (l loader) Store(ctx context.Context, key string, v sdk.Value) error {
	err := l.redis.Set(ctx, key, v.Data, 0).Err()
	if _, refused := errors.AsType[redis.Error](err); err != nil && !refused {
		// Redis gave no answer, so it may have applied the write.
		return errors.Join(sdk.ErrUnknownOutcome, err)
	}
	return err
}

// ListKeys makes "known_keys" possible.
func (l loader) ListKeys(ctx context.Context, yield func(key string) error) error {
	keys := l.redis.Scan(ctx, 0, "", 1000).Iterator()
	for key := range keys.Vals(ctx) {
		if err := yield(key); err != nil {
			return err
		}
	}
	return keys.Err()
}
