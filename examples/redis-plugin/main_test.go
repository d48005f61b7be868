//go:build !wasip1

package main

import (
	"context"
	"errors"
	"net"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/loaders"
)

// TestAgainstRedis runs the example as a plugin, from its own ringfill.yaml.
func TestAgainstRedis(t *testing.T) {
	addr := testkit.FreeAddr(t)
	_, port, _ := net.SplitHostPort(addr)
	server := exec.Command(testkit.Need(t, "redis-server"), "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", t.TempDir())
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	stopServer := func() { _, _ = server.Process.Kill(), server.Wait() }
	defer stopServer()
	testkit.Eventually(t, "Redis listens", func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})

	t.Setenv("REDIS_URL", "redis://"+addr)
	cfg, err := config.Load("ringfill.yaml")
	if err != nil {
		t.Fatal(err)
	}
	group := cfg.Groups["redis"]
	group.Loader.Plugin = testkit.Build(t, group.Loader.Plugin, false)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	l, err := loaders.Open(ctx, group.Loader, loaders.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()

	client := redis.NewClient(&redis.Options{Addr: addr})
	defer client.Close()
	if err := client.Set(ctx, "session", "\x00\xff", 50*time.Second).Err(); err != nil {
		t.Fatal(err)
	}
	if v, err := l.Get(ctx, "session"); err != nil || string(v.Data) != "\x00\xff" || v.TTL <= 0 || v.TTL > 50*time.Second {
		t.Errorf("Get = %+v, %v", v, err)
	}
	if _, err := l.Get(ctx, "absent"); !errors.Is(err, cache.ErrNotFound) {
		t.Errorf("Get of an absent key: %v", err)
	}

	if err := l.Store(ctx, "greeting", cache.Value{Data: []byte("hello")}); err != nil || client.Get(ctx, "greeting").Val() != "hello" {
		t.Errorf("Store: %v; Redis has %v", err, client.Get(ctx, "greeting"))
	}
	if v, err := l.Get(ctx, "greeting"); err != nil || string(v.Data) != "hello" || v.TTL != 0 {
		t.Errorf("Get = %+v, %v", v, err)
	}

	var keys []string
	err = l.ListKeys(ctx, func(key string) error {
		keys = append(keys, key)
		return nil
	})
	if slices.Sort(keys); err != nil || !slices.Equal(keys, []string{"greeting", "session"}) {
		t.Errorf("ListKeys gave %q, %v", keys, err)
	}

	stopServer()
	if err := l.Store(ctx, "greeting", cache.Value{}); !errors.Is(err, cache.ErrUnknownOutcome) {
		t.Errorf("Store with no answer from Redis: %v", err)
	}
}
