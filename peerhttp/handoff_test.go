package peerhttp_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/peerhttp"
)

// fill loads count keys, each with itself as its value.
func (r *rig) fill(count int) (keys []string) {
	for range count {
		key := r.origin.newKey()
		r.origin.set(key, key)
		r.nodes[0].want(key, key)
		keys = append(keys, key)
	}
	return keys
}

func (r *rig) reloaded() (keys int) {
	for _, loads := range r.origin.count() {
		keys += min(1, loads-1)
	}
	return keys
}

func TestRollingRestartKeepsTheCacheWarm(t *testing.T) {
	r := newRig(t, 3)
	keys := r.fill(2500)

	// Each node has a reader, which a load balancer stops before the node does.
	var serving [3]sync.RWMutex
	var done atomic.Bool
	var readers sync.WaitGroup
	for i, n := range r.nodes {
		readers.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(i)))
			for reads := 0; !done.Load() && reads < 200_000; reads++ {
				key := keys[random.IntN(len(keys)/2)]
				serving[i].RLock()
				got, err := n.Get(t.Context(), key)
				serving[i].RUnlock()
				if err != nil || string(got.Data) != key {
					t.Errorf("Get(%q) = %q, %v", key, got.Data, err)
					return
				}
			}
		})
	}
	for i, n := range r.nodes {
		n.Handoff(t.Context())
		if m := r.nodes[(i+1)%3].view(n); m.State != peerhttp.Leaving || m.Share != 0 {
			t.Errorf("the leaving node is %+v", m)
		}
		serving[i].Lock()
		n.stop()
		n.start(r.nodes...)
		serving[i].Unlock()
	}
	done.Store(true)
	readers.Wait()

	for _, key := range keys {
		r.nodes[1].want(key, key)
	}
	t.Logf("%d of %d keys were loaded again", r.reloaded(), len(keys))
	if r.reloaded() > len(keys)/20 {
		t.Error("that is over 5%")
	}
}

func TestAHandoffCarriesACacheOnlyPut(t *testing.T) {
	r := newRig(t, 3)
	owner, key := r.nodes[0], r.nodes[0].key()
	r.wrote()(r.nodes[1].Put(t.Context(), key, text("only in the cache")))
	// A handoff is dated a little early, and must be seen to follow the write.
	// Each hello brings that reckoning up to date.
	var hellos atomic.Int32
	r.intercept(func(c relayed, forward func()) {
		if forward(); c.call == "hello" && c.from == owner.url {
			hellos.Add(1)
		}
	})
	testkit.Eventually(t, "the owner has probed its heirs again", func() bool { return hellos.Load() >= 6 })
	owner.Handoff(t.Context())
	owner.stop()
	r.want(key, "only in the cache")
}

func TestAJoinerIsGivenItsKeys(t *testing.T) {
	r := newRig(t, 1)
	keys := r.fill(300)
	joiner := r.add()
	must(t, r.nodes[0].SetMembers(urls(r.nodes)...))
	joiner.start(r.nodes...)
	share := 0
	for _, key := range keys {
		if joiner.OwnerOf(key) == joiner.url {
			share++
		}
	}
	testkit.Eventually(t, "each key is at its owner alone", func() bool {
		return joiner.Stats().Entries == int64(share) && r.nodes[0].Stats().Entries == int64(len(keys)-share)
	})
}

func TestEntriesMoveOnlyBetweenEqualLoaders(t *testing.T) {
	r := newRig(t, 2, func(n *node, _ *peerhttp.Options, c *cache.Options) { c.Version = n.url })
	leaver, heir := r.nodes[0], r.nodes[1]
	key := leaver.key()
	for range 5 {
		heir.want(key, "v1")
	}
	leaver.Handoff(t.Context())
	r.origin.set(key, "v2")
	heir.want(key, "v2")
}

func TestAWriteVoidsAHandoffInFlight(t *testing.T) {
	r := newRig(t, 2)
	leaver, heir := r.nodes[0], r.nodes[1]
	written, kept := leaver.key(), leaver.key()
	leaver.want(written, "v1")
	leaver.want(kept, "v1")
	parcel := newLatch()
	r.intercept(func(c relayed, forward func()) {
		if c.call == "handoff" {
			parcel.hold()
		}
		forward()
	})
	handoff := async(func() { leaver.Handoff(t.Context()) })
	<-parcel.arrived
	r.origin.set(written, "v2")
	r.wrote()(heir.Delete(t.Context(), written))
	close(parcel.open)
	handoff()
	leaver.stop()
	heir.want(written, "v2")
	heir.want(kept, "v1")
	r.wantLoads(kept, 1)
}

func TestAHandoffCutShortHasSentTheMostRecent(t *testing.T) {
	r := newRig(t, 2)
	leaver, heir := r.nodes[0], r.nodes[1]
	var keys []string
	for i := range 200 {
		keys = append(keys, leaver.key())
		r.origin.set(keys[i], strings.Repeat(fmt.Sprint(i%10), 20_000))
		_, err := leaver.Get(t.Context(), keys[i])
		must(t, err)
	}
	ctx, timeUp := context.WithCancel(t.Context())
	defer timeUp()
	r.intercept(func(c relayed, forward func()) {
		if forward(); c.call == "handoff" && heir.Stats().Entries > 0 {
			timeUp()
		}
	})
	leaver.Handoff(ctx)
	held := func(key string) bool { return heir.Local().Held(key).Err == nil }
	if !held(keys[199]) || !held(keys[180]) || held(keys[0]) {
		t.Errorf("the heir has %d entries: the newest %v, the oldest %v", heir.Stats().Entries, held(keys[199]), held(keys[0]))
	}
}

func TestNoStaleTravelsWithAValue(t *testing.T) {
	r := newRig(t, 2)
	heir, owner := r.nodes[0], r.nodes[1]
	loaded, put := owner.key(), owner.key()
	r.origin.then(func(_ context.Context, _ string, v *cache.Value) error { v.NoStale = true; return nil })
	owner.want(loaded, "v1")
	r.wrote()(heir.Put(t.Context(), put, cache.Value{Data: []byte("v2"), NoStale: true}))
	if got := heir.want(put, "v2"); !got.NoStale {
		t.Errorf("the owner of a Put answered %+v", got)
	}
	owner.Handoff(t.Context())
	if got := heir.want(loaded, "v1"); !got.NoStale || got.Source != cache.FromMemory {
		t.Errorf("the heir answered %+v", got)
	}
}
