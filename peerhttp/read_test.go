package peerhttp_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/peerhttp"
)

var oddKeys = []string{"a b", "a+b", "/a", "a//b", "..", "\n", "\xff", "%2F", "?#", strings.Repeat("\x00", cache.MaxKey)}

func TestEachKeyIsLoadedOnceForTheCluster(t *testing.T) {
	r := newRig(t, 3)
	values := map[string]string{"empty": "", "large": strings.Repeat("\x00\xff", 8<<20)}
	for _, key := range oddKeys {
		values[key] = "value of " + key
	}
	for key, value := range values {
		r.origin.set(key, value)
		var readers sync.WaitGroup
		for i := range 6 {
			readers.Go(func() {
				if got, err := r.nodes[i%3].Get(t.Context(), key); err != nil || string(got.Data) != value {
					t.Errorf("Get(%.20q) = %.20q, %v", key, got.Data, err)
				}
			})
		}
		readers.Wait()
		r.wantLoads(key, 1)
	}
}

func TestWhatTheOwnerSaysIsCarriedAndFinal(t *testing.T) {
	r := newRig(t, 3, func(_ *node, _ *peerhttp.Options, c *cache.Options) { c.TTLJitter = 0 })
	owner, asker := r.nodes[0], r.nodes[1]

	key := owner.key()
	r.origin.then(func(ctx context.Context, _ string, v *cache.Value) error {
		v.ContentType, v.TTL = "text/x-"+cache.Traceparent(ctx), 20*time.Second
		return nil
	})
	got, err := asker.Get(cache.WithTraceparent(t.Context(), "trace"), key)
	if err != nil || got.Source != cache.FromPeer || got.ContentType != "text/x-trace" || got.TTL != 20*time.Second || got.ETag != owner.want(key, "v1").ETag {
		t.Errorf("the asker got %+v, %v", got, err)
	}
	r.heat(key, "v1")
	if source, copied := owner.want(key, "v1"), asker.want(key, "v1"); copied.TTL > source.TTL+time.Millisecond {
		t.Errorf("the copy has %v to live, its source %v", copied.TTL, source.TTL)
	}

	for _, cause := range []error{cache.ErrNotFound, cache.ErrLoadFailed, cache.ErrTimeout, cache.ErrOverloaded} {
		key := owner.key()
		r.origin.then(func(context.Context, string, *cache.Value) error { return fmt.Errorf("bad \xff bytes: %w", cause) })
		if _, err := asker.Get(t.Context(), key); !errors.Is(err, cause) {
			t.Errorf("the asker got %v, want %v", err, cause)
		}
		r.wantLoads(key, 1)
	}

	// A loader that itself uses a cache may pass on any of its errors.
	for _, cause := range []error{cache.ErrUnreachable, cache.ErrClosed} {
		key := owner.key()
		r.origin.then(func(context.Context, string, *cache.Value) error { return cause })
		if _, err := asker.Get(t.Context(), key); !errors.Is(err, cache.ErrLoadFailed) {
			t.Errorf("the asker got %v", err)
		}
		r.wantLoads(key, 1)
	}

	key = owner.key()
	r.origin.then(func(_ context.Context, _ string, v *cache.Value) error { v.NoStore = true; return nil })
	for range 5 {
		if got := asker.want(key, "v1"); !got.NoStore || got.Source != cache.FromPeer {
			t.Fatalf("the asker got %+v", got)
		}
	}
}

func TestHotCopies(t *testing.T) {
	const memory = 4 << 20
	r := newRig(t, 2, func(_ *node, _ *peerhttp.Options, c *cache.Options) { c.Memory = memory })
	owner, asker := r.nodes[0], r.nodes[1]

	for range 100 {
		asker.want(owner.key(), "v1")
	}
	if s := asker.Stats(); s.HotEntries != 0 {
		t.Errorf("%d keys that were read once were copied", s.HotEntries)
	}

	key, before := owner.key(), owner.Stats().PeerRequests
	for range 1000 {
		asker.want(key, "v1")
	}
	if asked, got := owner.Stats().PeerRequests-before, asker.want(key, "v1"); asked != 3 || got.Source != cache.FromHotCopy || got.TTL > 30*time.Second {
		t.Errorf("1,000 reads asked the owner %d times, and the next was %+v", asked, got)
	}

	value := strings.Repeat("x", 20_000)
	for i := range 400 {
		key := asker.key()
		if i%4 == 0 {
			key = owner.key()
		}
		r.origin.set(key, value)
		for range 3 {
			asker.want(key, value)
		}
	}
	if s := asker.Stats(); s.HotBytes > memory/8 || s.HotBytes < memory/16 || s.Bytes > memory || s.Bytes < memory*3/4 {
		t.Errorf("stats: %+v", s)
	}
}

func TestHotCopiesExpire(t *testing.T) {
	r := newRig(t, 2, func(_ *node, _ *peerhttp.Options, c *cache.Options) { c.HotTTL = 300 * time.Millisecond })
	key := r.nodes[0].key()
	r.heat(key, "v1")
	testkit.Eventually(t, "the owner is asked again", func() bool { return r.nodes[1].want(key, "v1").Source == cache.FromPeer })
	r.wantLoads(key, 1)
}

func TestNodesThatEachTakeTheOtherForTheOwner(t *testing.T) {
	r := newRig(t, 2)
	a, b := r.nodes[0], r.nodes[1]
	key := b.key()
	// b leaves its own ring, and a does not hear of it.
	r.intercept(func(c relayed, forward func()) {
		if c.call == "hello" {
			<-c.ctx.Done()
			return
		}
		forward()
	})
	peerhttp.LeaveUnannounced(b.Node)
	if a.OwnerOf(key) != b.url || b.OwnerOf(key) != a.url {
		t.Fatal("the nodes agree")
	}
	var both sync.WaitGroup
	both.Add(2)
	r.origin.then(func(context.Context, string, *cache.Value) error {
		both.Done()
		both.Wait()
		return nil
	})
	wait := async(func() {
		if _, err := a.Get(t.Context(), key); err != nil {
			t.Error(err)
		}
	})
	b.want(key, "v1")
	wait()
}

func TestAllFallBackToTheSameNode(t *testing.T) {
	for name, fault := range map[string]func(relayed){
		"a dead owner":   func(relayed) {},
		"a frozen owner": func(c relayed) { <-c.ctx.Done() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 4)
			owner := r.nodes[0]
			key := owner.key()
			r.intercept(func(c relayed, forward func()) {
				if c.to == owner.url || c.from == owner.url {
					fault(c)
				} else {
					forward()
				}
			})
			var readers sync.WaitGroup
			for _, n := range r.nodes[1:] {
				readers.Go(func() {
					if _, err := n.Get(t.Context(), key); err != nil {
						t.Error(err)
					}
				})
			}
			readers.Wait()
			r.wantLoads(key, 1)
			r.nodes[1].awaits(owner, peerhttp.Down)
			if m := r.nodes[1].view(owner); m.Share != 0 {
				t.Errorf("the owner is %+v", m)
			}

			r.heal()
			r.settle()
			before := owner.Stats().PeerRequests
			if r.nodes[1].want(owner.key(), "v1"); owner.Stats().PeerRequests != before+1 {
				t.Error("the owner is not used again")
			}
		})
	}
}

func TestASlowLoaderIsNoDeadPeer(t *testing.T) {
	t.Parallel()
	r := newRig(t, 2, func(_ *node, _ *peerhttp.Options, c *cache.Options) { c.Timeout = time.Minute })
	// The load lasts for a dozen probes, which is longer than one may take.
	var probes atomic.Int32
	r.intercept(func(c relayed, forward func()) {
		if forward(); c.call == "hello" && c.to == r.nodes[0].url {
			probes.Add(1)
		}
	})
	r.origin.then(func(ctx context.Context, _ string, _ *cache.Value) error {
		for probes.Load() < 12 && ctx.Err() == nil {
			time.Sleep(10 * time.Millisecond)
		}
		return nil
	})
	key := r.nodes[0].key()
	r.nodes[1].want(key, "v1")
	r.wantLoads(key, 1)
}

func TestBatchAsksEachOwnerOnce(t *testing.T) {
	r := newRig(t, 3)
	keys := []string{"absent"}
	for len(keys) < 120 {
		keys = append(keys, r.origin.newKey())
		r.origin.set(keys[len(keys)-1], keys[len(keys)-1])
	}
	check := func() {
		t.Helper()
		for i, got := range r.nodes[0].GetBatch(t.Context(), keys) {
			if i == 0 && !errors.Is(got.Err, cache.ErrNotFound) || i > 0 && string(got.Data) != keys[i] {
				t.Fatalf("%q gave %q, %v", keys[i], got.Data, got.Err)
			}
		}
	}
	var reads atomic.Int32
	r.intercept(func(c relayed, forward func()) {
		if c.call == "batch" || c.call == "get" {
			reads.Add(1)
		}
		forward()
	})
	if check(); reads.Load() != 2 {
		t.Errorf("the batch took %d requests", reads.Load())
	}
	for _, key := range keys[:50] {
		r.wantLoads(key, 1)
	}
	r.isolate(r.nodes[1])
	check()
}

func TestWeightsAreLearnt(t *testing.T) {
	r := newRig(t, 2, func(n *node, p *peerhttp.Options, _ *cache.Options) {
		if n == n.rig.nodes[0] {
			p.Weight = 3
		}
	})
	if m := r.nodes[1].view(r.nodes[0]); m.Weight != 3 || math.Abs(m.Share-0.75) > 0.04 {
		t.Errorf("the heavy node is %+v", m)
	}
}

func TestAMemberWithoutTheGroupIsPassedOver(t *testing.T) {
	r := newRig(t, 2)
	key := r.nodes[0].key()
	r.nodes[0].SetGroups()
	r.nodes[1].want(key, "v1")
	r.wrote()(r.nodes[1].Delete(t.Context(), key))
	if m := r.nodes[1].view(r.nodes[0]); m.State != peerhttp.Up {
		t.Errorf("the member is %+v", m)
	}
}

func TestAMemberIsKnownByItsOwnName(t *testing.T) {
	r := newRig(t, 2)
	for _, n := range r.nodes {
		must(t, n.SetMembers("http://"+r.nodes[0].addr, "http://"+r.nodes[1].addr))
	}
	for _, n := range r.nodes {
		testkit.Eventually(t, "each node counts once", func() bool {
			return len(n.Members()) == 2 && n.view(r.nodes[0]).Share > 0 && n.view(r.nodes[1]).Share > 0
		})
	}
	key := r.nodes[0].key()
	r.want(key, "v1")
	r.wantLoads(key, 1)
	r.wrote()(r.nodes[1].Delete(t.Context(), key))
}

func TestTooLongAListOfMembersChangesNothing(t *testing.T) {
	r := newRig(t, 2)
	n, other := r.nodes[0], r.nodes[1]
	must(t, n.SetMembers(slices.Repeat([]string{other.url}, 1024)...))
	if err := n.SetMembers(slices.Repeat([]string{n.url}, 1025)...); err == nil || n.view(other).State != peerhttp.Up {
		t.Errorf("1,025 members gave %v, and left %+v", err, n.Members())
	}
}
