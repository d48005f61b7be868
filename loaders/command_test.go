package loaders_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/loaders"
)

func TestCommand(t *testing.T) {
	const limit = 1 << 20
	dir := t.TempDir()
	note := write(t, dir, "texts/deep/note.txt", "a note")
	outside := write(t, dir, "outside.txt", "not granted")
	r := open(t, loaders.Config{
		Command:  programWasm(t),
		Memory:   64 << 20,
		Settings: map[string]string{"content_type": "text/plain"},
		Allow:    loaders.Allow{Files: map[string]string{"texts": filepath.Join(dir, "texts")}},
	}, loaders.Options{MaxValue: limit})

	t.Run("the key is the argument and the value is stdout", func(t *testing.T) {
		for _, key := range oddKeys() {
			if !strings.Contains(key, "\x00") {
				r.want(t, key, key)
			} else if err := r.fails(t, key, "NUL"); !errors.Is(err, cache.ErrNotFound) {
				t.Errorf("%v does not match ErrNotFound", err)
			}
		}
		if v, err := r.Get(within(t, patient), "empty"); err != nil || len(v.Data) > 0 || v.ContentType != "text/plain" {
			t.Errorf("Get = %+v, %v", v, err)
		}
		r.want(t, "environ", "content_type=text/plain")
		if r.CanStore() || r.CanList() {
			t.Error("a command claims to store or list")
		}
	})

	t.Run("exit statuses", func(t *testing.T) {
		if err := r.fails(t, "exit:44"); !errors.Is(err, cache.ErrNotFound) {
			t.Errorf("%v does not match ErrNotFound", err)
		}
		if err := r.fails(t, "exit:3", "3"); errors.Is(err, cache.ErrNotFound) {
			t.Errorf("%v matches ErrNotFound", err)
		}
		r.log.await(t, "leaving with 3")
	})

	t.Run("output stops at max_value", func(t *testing.T) {
		r.want(t, fmt.Sprint("zeros:", limit), string(make([]byte, limit)))
		for _, key := range []string{fmt.Sprint("zeros:", limit+1), "flood"} {
			if err := r.fails(t, key, "max_value"); !errors.Is(err, cache.ErrTooLarge) {
				t.Errorf("%v does not match ErrTooLarge", err)
			}
		}
	})

	t.Run("a runaway is stopped", func(t *testing.T) {
		for _, key := range []string{"spin", "sleep"} {
			if _, err := r.Get(within(t, 200*time.Millisecond), key); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("Get(%q): %v does not match DeadlineExceeded", key, err)
			}
		}
		_ = r.fails(t, "hoard", "memory")
		r.want(t, "next", "next")
		if h := r.Health(); !h.Healthy || h.Instances != 0 || h.MemoryBytes != 0 {
			t.Errorf("Health = %+v", h)
		}
	})

	t.Run("mounts are read-only", func(t *testing.T) {
		r.want(t, "read:/texts/deep/note.txt", "a note")
		r.want(t, "change:/texts/deep/note.txt", "")
		r.want(t, "list:/texts/deep", "note.txt ")
		if got := read(t, note); got != "a note" {
			t.Errorf("the file now holds %q", got)
		}
	})

	t.Run("no path leaves a mount", func(t *testing.T) {
		for name, target := range map[string]string{"up": "../outside.txt", "absolute": outside, "parent": "..", "within": "deep/note.txt"} {
			if err := os.Symlink(target, filepath.Join(dir, "texts", name)); err != nil {
				t.Skip("no symlinks here:", err)
			}
		}
		r.want(t, "read:/texts/within", "a note")
		for _, path := range []string{"/texts/up", "/texts/absolute", "/texts/parent/outside.txt", "/texts/../outside.txt", outside} {
			_ = r.fails(t, "read:"+path)
		}
		_ = r.fails(t, "list:/texts/parent")
	})

	t.Run("open files are bounded", func(t *testing.T) {
		r.want(t, "descriptors:/texts/deep/note.txt", "31") // the mount's root is the 32nd
	})

	t.Run("instances are bounded, and Close stops them", func(t *testing.T) {
		var loads sync.WaitGroup
		defer loads.Wait()
		for range 40 {
			loads.Go(func() {
				if _, err := r.Get(within(t, patient), "sleep"); err == nil || !strings.Contains(err.Error(), "closed") {
					t.Errorf("a load ended with %v", err)
				}
			})
		}
		testkit.Eventually(t, "16 instances run", func() bool { return r.Health().Instances >= 16 })
		if _, err := r.Get(within(t, 300*time.Millisecond), "queued"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a load ran beside 16 others: %v", err)
		}
		if h := r.Health(); h.Instances != 16 || h.MemoryBytes == 0 {
			t.Errorf("Health = %+v", h)
		}
		if err := r.Close(); err != nil || r.Health().Instances != 0 {
			t.Errorf("Close: %v; Health = %+v", err, r.Health())
		}
	})
}
