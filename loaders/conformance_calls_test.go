package loaders_test

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ringfill/ringfill/cache"
)

func conformSetting(t *testing.T, r *rig) {
	r.want(t, "setting:colour", "grün\n")
	r.want(t, "setting:absent", "")
}

// denied requires that a key's host call is refused and counted.
func (r *rig) denied(t *testing.T, key string, texts ...string) {
	t.Helper()
	before := r.Health().Denied
	_ = r.fails(t, key, append(texts, "[denied]")...)
	if got := r.Health().Denied - before; got != 1 {
		t.Errorf("Get(%q) counted %d denied calls", key, got)
	}
}

func conformFetch(t *testing.T, r *rig) {
	const trace = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"
	v, err := r.Get(cache.WithTraceparent(within(t, patient), trace), "fetch:"+r.origin+"/page")
	if err != nil || string(v.Data) != "<p>"+trace || v.ContentType != "text/html" {
		t.Errorf("Get = %q as %q, %v", v.Data, v.ContentType, err)
	}
	if call := r.lastCall(); call.Op != "fetch" || !strings.HasSuffix(call.Target, "/api/page") || call.Err != nil {
		t.Errorf("OnCall was given %+v", call)
	}
	r.want(t, "post:"+r.origin+"/mirror", `418 ["a" "b"] POST `+"\x00body\xff")
	r.denied(t, "fetch:"+strings.TrimSuffix(r.origin, "/api")+"/private", "allow")
	r.denied(t, "fetch:"+r.origin+"/away")
}

func conformReadFile(t *testing.T, r *rig) {
	r.want(t, "read:assets:deep/note.txt", "a note\x00\xff")
	_ = r.fails(t, "read:assets:absent", "[not exist]")
	r.denied(t, "read:assets:../outside.txt")
	r.denied(t, "read:other:note.txt", "allow")
}

func conformSQL(t *testing.T, r *rig) {
	r.want(t, "query:reader:SELECT * FROM books ORDER BY id",
		`[{"id":1,"title":"Emma","price":4.5},{"id":9007199254740993,"title":null,"price":null}]`)
	r.want(t, "bind:'); DROP TABLE books; --",
		`[]interface {}{interface {}(nil), -9223372036854775808, 0.1, "'); DROP TABLE books; --", []uint8{0x0, 0xff}}`)
	r.want(t, "exec:writer:INSERT INTO books VALUES (2, 'Sanditon', 3)", "{RowsAffected:1 LastInsertID:2}")
	r.denied(t, "exec:reader:DELETE FROM books", "write: true")
	r.denied(t, "query:other:SELECT 1", "allow")
	_ = r.fails(t, "query:reader:SELECT * FROM nowhere", "no such table")
	r.want(t, "query:reader:SELECT count(*) AS n FROM books", `[{"n":3}]`)
}

func conformStore(t *testing.T, r *rig) {
	if !r.CanStore() {
		t.Fatal("CanStore is false")
	}
	store := func(key string, v cache.Value) error { return r.Store(within(t, patient), key, v) }
	for key, value := range map[string]string{"a\x00\xff": "\xff\x00", "blank": ""} {
		if err := store(key, cache.Value{Data: []byte(value)}); err != nil {
			t.Errorf("Store(%q): %v", key, err)
		}
		r.want(t, "stored:"+key, value)
	}
	err := store("put:"+r.origin+"/put", cache.Value{Data: []byte("v"), ContentType: "text/plain", TTL: time.Minute})
	if puts := r.takePuts(); err != nil || !slices.Equal(puts, []string{"text/plain|1m0s|v"}) {
		t.Errorf("Store: %v; the origin got %q", err, puts)
	}

	for key, unknown := range map[string]bool{"fail:the disk is full": false, "unsure": true, "panic:halfway": true} {
		if err := store(key, cache.Value{}); err == nil || errors.Is(err, cache.ErrUnknownOutcome) != unknown {
			t.Errorf("Store(%q): %v; want an error whose outcome is unknown: %t", key, err, unknown)
		}
	}

	ctx, cancel := context.WithCancel(within(t, patient))
	ended := make(chan error, 1)
	go func() { ended <- r.Store(ctx, "put:"+r.origin+"/held", cache.Value{}) }()
	r.awaitHeld(t)
	cancel()
	if err := <-ended; !errors.Is(err, cache.ErrUnknownOutcome) {
		t.Errorf("a Store that was cut short: %v does not match ErrUnknownOutcome", err)
	}
}

func conformListKeys(t *testing.T, r *rig) {
	if !r.CanList() {
		t.Fatal("CanList is false")
	}
	n := 0
	err := r.ListKeys(within(t, patient), func(key string) error {
		if want := "\x00" + strconv.Itoa(n) + "\xff"; key != want {
			return errors.New("got " + strconv.Quote(key) + ", want " + strconv.Quote(want))
		}
		if n++; n == listed/2 {
			r.want(t, "meanwhile", "meanwhile") // a slow listener holds up no load
		}
		return nil
	})
	if err != nil || n != listed {
		t.Errorf("listed %d keys of %d: %v", n, listed, err)
	}

	enough := errors.New("enough")
	n = 0
	err = r.ListKeys(within(t, patient), func(string) error {
		n++
		return enough
	})
	if !errors.Is(err, enough) || n != 1 {
		t.Errorf("a listing that was refused its first key went on for %d and returned %v", n, err)
	}
}
