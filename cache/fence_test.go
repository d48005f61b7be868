package cache

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestFence(t *testing.T) {
	const key, other = 7, 8
	at := func(seconds float64) instant { return origin.add(time.Duration(seconds * float64(time.Second))) }
	f := new(fence)
	check := func(why string, key uint64, member string, asOf float64, want bool) {
		t.Helper()
		if got := f.trusts(key, member, at(asOf)); got != want {
			t.Errorf("%s: trusts = %v", why, got)
		}
	}
	check("nothing was written", key, "b", 0, true)

	f.raise(key, "a", at(10))
	check("read before the write", key, "a", 9, false)
	check("the owner, afterwards", key, "a", 10.1, true)
	check("another member, soon after", key, "b", 13.9, false)
	check("another member, later", key, "b", 14.1, true)
	check("another key", other, "b", 10.1, true)

	f.raise(key, "b", at(11))
	f.raise(key, "b", at(12))
	check("the new owner may not have heard of the first write", key, "b", 13.9, false)
	check("the new owner, once it has", key, "b", 14.1, true)
	check("the old owner", key, "a", 14.1, false)

	f.raiseAll(at(20), false)
	check("soon after a flush", other, "a", 23.9, false)
	check("later", other, "a", 24.1, true)
	f.raiseAll(at(30), true)
	check("read before a drop", other, "a", 29.9, false)
	check("read after it", other, "a", 30.1, true)
}

// lone is a cluster in which this node owns every key.
type lone struct{ Cluster }

func (lone) Owner(string, []Peer) Peer { return nil }
func (lone) Former(string) Peer        { return nil }

func TestThawDropsAllBeforeTheFirstRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := DefaultOptions()
		o.Cluster = lone{}
		g, err := NewGroup("g", GetterFunc(func(context.Context, string) (Value, error) { return Value{}, nil }), o)
		if err != nil {
			t.Fatal(err)
		}
		defer g.Close()
		if _, err := g.Get(t.Context(), "k"); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Minute)
		synctest.Wait()
		if _, hit := g.Peek([]byte("k"), new(Buffer)); !hit {
			t.Fatal("an idle node lost its entry")
		}
		g.awake.Add(-2000)
		if _, hit := g.Peek([]byte("k"), new(Buffer)); hit {
			t.Error("an entry outlived a freeze")
		}
	})
}
