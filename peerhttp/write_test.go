package peerhttp_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/peerhttp"
)

func TestWritesReachHotCopies(t *testing.T) {
	r := newRig(t, 3)
	for _, writer := range r.nodes {
		key := r.nodes[0].key()
		r.heat(key, "v1")
		r.wrote()(writer.Put(t.Context(), key, cache.Value{Data: []byte("v2"), ContentType: "text/x", TTL: time.Hour}))
		r.heat(key, "v2")
		if got := r.nodes[0].want(key, "v2"); got.ContentType != "text/x" || got.TTL < 59*time.Minute {
			t.Errorf("the owner holds %+v", got)
		}
		r.origin.set(key, "v3")
		r.wrote()(writer.Delete(t.Context(), key))
		r.heat(key, "v3")
		r.wantLoads(key, 2)
	}
	key := r.nodes[0].key()
	r.heat(key, "v1")
	r.origin.set(key, "v2")
	r.wrote()(r.nodes[1].Flush(t.Context()))
	r.want(key, "v2")
}

func TestAWriteVoidsAFetchInFlight(t *testing.T) {
	r := newRig(t, 3)
	key, reader := r.nodes[0].key(), r.nodes[1]
	reader.want(key, "v1")
	reader.want(key, "v1") // the next answer would be kept
	reply := newLatch()
	r.intercept(func(c relayed, forward func()) {
		if forward(); c.call == "get" {
			reply.hold()
		}
	})
	early := async(func() { _, _ = reader.Get(t.Context(), key) })
	<-reply.arrived
	r.wrote()(r.nodes[2].Put(t.Context(), key, text("v2")))
	reader.want(key, "v2")
	close(reply.open)
	early()
	reader.want(key, "v2")
}

// A node that has just gained a key is cleared first, and then asks the former
// owner, which has not heard yet.
func TestAClearedNodeDoesNotRefillFromOneNotYetCleared(t *testing.T) {
	r := newRig(t, 1)
	former := r.nodes[0]
	for i := range 50 {
		r.origin.set(fmt.Sprint("key", i+1), "v1")
		former.want(fmt.Sprint("key", i+1), "v1")
	}
	r.intercept(withoutHandoff(nil))
	heir := r.add()
	must(t, former.SetMembers(urls(r.nodes)...))
	heir.start(r.nodes...)
	r.settle()
	untouched, key := heir.key(), heir.key()
	heir.want(untouched, "v1")
	r.wantLoads(untouched, 1)

	invalidation := newLatch()
	r.intercept(withoutHandoff(func(c relayed, forward func()) {
		if c.call == "invalidate" {
			invalidation.hold()
		}
		forward()
	}))
	r.origin.set(key, "v2")
	write := async(func() { _, _ = heir.Delete(t.Context(), key) })
	<-invalidation.arrived
	_, err := heir.Get(t.Context(), key)
	must(t, err)
	close(invalidation.open)
	write()
	r.want(key, "v2")
}

func TestAGroupAddedDuringAFlushCopiesNothingOld(t *testing.T) {
	r := newRig(t, 3)
	writer, owner, late := r.nodes[0], r.nodes[1], r.nodes[2]
	key := owner.key()
	owner.want(key, "v1")
	late.SetGroups()

	toOwner, heard := newLatch(), make(chan struct{})
	r.intercept(func(c relayed, forward func()) {
		if c.call == "invalidate" && c.to == owner.url {
			toOwner.hold()
		}
		if forward(); c.call == "invalidate" && c.to == late.url {
			close(heard)
		}
	})
	r.origin.set(key, "v2")
	write := async(func() { _, _ = writer.Flush(t.Context()) })
	<-toOwner.arrived
	<-heard
	late.SetGroups(late.Group)
	for range 3 { // enough for a hot copy
		late.want(key, "v1")
	}
	close(toOwner.open)
	write()
	r.want(key, "v2")
}

// withoutHandoff keeps entries where they are, and leaves other calls to next.
func withoutHandoff(next rule) rule {
	return func(c relayed, forward func()) {
		switch {
		case c.call == "handoff":
			<-c.ctx.Done()
		case next != nil:
			next(c, forward)
		default:
			forward()
		}
	}
}

func TestAMissedWriteIsNamedAndRedelivered(t *testing.T) {
	r := newRig(t, 3)
	writer, absent := r.nodes[0], r.nodes[2]
	written, kept := absent.key(), absent.key()
	r.heat(written, "v1")
	absent.want(kept, "v1")

	// It can still reach the others, so it has no cause to drop anything itself.
	r.cut(func(c relayed) bool { return c.to == absent.url })
	r.origin.set(written, "v2")
	r.wrote(absent)(writer.Delete(t.Context(), written))
	r.wrote(absent)(writer.Delete(t.Context(), written))
	writer.want(written, "v2")
	if m := writer.view(absent); m.Pending != 1 || m.State != peerhttp.Down {
		t.Errorf("the absent member is %+v", m)
	}
	r.heal()
	r.settle()
	r.want(written, "v2")
	r.want(kept, "v1")
	r.wantLoads(kept, 1)
}

func TestOthersDeliverWhatTheWriterCannot(t *testing.T) {
	r := newRig(t, 3)
	writer, far := r.nodes[0], r.nodes[2]
	key := far.key()
	r.heat(key, "v1")
	r.cut(func(c relayed) bool { return c.from == writer.url && c.to == far.url })
	r.origin.set(key, "v2")
	r.wrote(far)(writer.Delete(t.Context(), key))
	testkit.Eventually(t, "the far node has heard", func() bool {
		got, _ := far.Get(t.Context(), key)
		return string(got.Data) == "v2"
	})
}

func TestANodeThatJoinsBothSidesOfAPartitionCarriesNoOldValue(t *testing.T) {
	r := newRig(t, 2)
	near, far := r.nodes[0], r.nodes[1]
	var keys []string
	for range 40 {
		keys = append(keys, far.key())
		far.want(keys[len(keys)-1], "v1")
	}
	parted := func(c relayed) bool {
		return c.from == near.url && c.to == far.url || c.from == far.url && c.to == near.url
	}
	r.cut(parted)
	for _, key := range keys {
		r.origin.set(key, "v2")
		r.wrote(far)(near.Delete(t.Context(), key))
	}
	// The bridge meets the far side first, and is given its share of the old values.
	bridge := r.add()
	r.cut(func(c relayed) bool { return parted(c) || c.from == near.url || c.to == near.url })
	near.awaits(far, peerhttp.Down)
	must(t, far.SetMembers(urls(r.nodes)...))
	bridge.start(r.nodes...)
	for _, key := range keys {
		_, err := bridge.Get(t.Context(), key)
		must(t, err)
	}

	r.cut(parted)
	must(t, near.SetMembers(urls(r.nodes)...))
	near.awaits(bridge, peerhttp.Up)
	for _, key := range keys {
		near.want(key, "v2")
		bridge.want(key, "v2")
	}
	bridge.awaits(far, peerhttp.Up)
	r.want(keys[0], "v2")
}

func TestPastTheQueuesBoundTheMemberDropsAll(t *testing.T) {
	r := newRig(t, 2)
	writer, absent := r.nodes[0], r.nodes[1]
	key := absent.key()
	absent.want(key, "v1")
	r.cut(func(c relayed) bool { return c.to == absent.url })
	writer.awaits(absent, peerhttp.Down)
	r.origin.set(key, "v2")
	for i := range peerhttp.MaxOutbox {
		r.wrote(absent)(writer.Delete(t.Context(), fmt.Sprint("filler", i)))
	}
	if pending := writer.view(absent).Pending; pending != peerhttp.MaxOutbox {
		t.Fatalf("%d are pending", pending)
	}
	r.wrote(absent)(writer.Delete(t.Context(), key))
	if pending := writer.view(absent).Pending; pending != 1 {
		t.Fatalf("%d are pending past the bound", pending)
	}
	r.heal()
	r.settle()
	absent.want(key, "v2")
}

// The queue dies with the writer, so only the cut-off node itself can tell.
func TestANodeThatWasCutOffDropsAll(t *testing.T) {
	r := newRig(t, 2)
	writer, island := r.nodes[0], r.nodes[1]
	key := island.key()
	island.want(key, "v1")
	r.isolate(island)
	island.awaits(writer, peerhttp.Down)
	r.origin.set(key, "v2")
	r.wrote(island)(writer.Delete(t.Context(), key))
	writer.stop()
	writer.start(r.nodes...)
	r.heal()
	r.settle()
	r.want(key, "v2")
}

func TestOwnershipThatComesBackBringsNoOldValue(t *testing.T) {
	r := newRig(t, 2)
	first := r.nodes[0]
	var keys []string
	for range 40 {
		keys = append(keys, first.key())
		first.want(keys[len(keys)-1], "v1")
	}
	r.intercept(withoutHandoff(nil))
	third := r.add()
	for _, n := range r.nodes[:2] {
		must(t, n.SetMembers(urls(r.nodes)...))
	}
	third.start(r.nodes...)
	r.settle()
	for _, key := range keys {
		r.origin.set(key, "v2")
		r.wrote()(third.Delete(t.Context(), key))
	}
	third.stop()
	for _, key := range keys {
		r.want(key, "v2")
	}
}

func TestANodeThatOnlyItselfListsHearsOfWrites(t *testing.T) {
	r := newRig(t, 2)
	known := r.nodes[0]
	newcomer := r.add()
	newcomer.start(r.nodes...)
	key := newcomer.key()
	newcomer.want(key, "v1")
	r.origin.set(key, "v2")
	r.wrote()(known.Delete(t.Context(), key))
	newcomer.want(key, "v2")
	if len(known.Members()) != 2 {
		t.Errorf("the guest is on the list: %+v", known.Members())
	}
}

func TestANodeThatRanAloneDropsAllWhenItJoins(t *testing.T) {
	r := newRig(t, 1)
	writer, loner := r.nodes[0], r.add()
	loner.start()
	key := loner.key()
	loner.want(key, "v1")
	r.origin.set(key, "v2")
	r.wrote()(writer.Delete(t.Context(), key))
	must(t, writer.SetMembers(urls(r.nodes)...))
	writer.awaits(loner, peerhttp.Up)
	loner.want(key, "v2")
}

func TestWriteThroughAcrossNodes(t *testing.T) {
	r := newRig(t, 3, writeThrough)
	owner, writer := r.nodes[0], r.nodes[1]
	key := owner.key()
	r.wrote()(writer.Put(t.Context(), key, text("v2")))
	r.heat(key, "v2")
	r.wantLoads(key, 0)

	r.origin.then(func(context.Context, string, *cache.Value) error { return errors.New("refused") })
	if _, err := writer.Put(t.Context(), key, text("v2")); !errors.Is(err, cache.ErrLoadFailed) || errors.Is(err, cache.ErrUnknownOutcome) {
		t.Errorf("a refused write gave %v", err)
	}
	r.origin.then(nil)

	r.intercept(func(c relayed, forward func()) {
		if forward(); c.call == "put" {
			panic(http.ErrAbortHandler)
		}
	})
	if _, err := writer.Put(t.Context(), key, text("v3")); !errors.Is(err, cache.ErrUnknownOutcome) {
		t.Errorf("a write whose reply was lost gave %v", err)
	}
	r.want(key, "v3")
	r.origin.with(func() {
		if r.origin.stores != 3 {
			t.Errorf("3 writes reached the origin %d times", r.origin.stores)
		}
	})
}

func TestAWriteThatWasHeldUpIsNotApplied(t *testing.T) {
	t.Parallel()
	r := newRig(t, 2, writeThrough, func(_ *node, _ *peerhttp.Options, c *cache.Options) { c.Timeout = 2 * time.Second })
	owner, writer := r.nodes[0], r.nodes[1]
	key := owner.key()
	request, delivered := newLatch(), make(chan struct{})
	r.intercept(func(c relayed, forward func()) {
		if c.call == "put" {
			request.hold()
			defer close(delivered)
		}
		forward()
	})
	if _, err := writer.Put(t.Context(), key, text("held up")); !errors.Is(err, cache.ErrUnknownOutcome) {
		t.Fatalf("Put gave %v", err)
	}
	r.wrote()(owner.Put(t.Context(), key, text("later")))
	close(request.open)
	<-delivered
	r.want(key, "later")
}

func TestACacheOnlyPutGoesToTheNextMember(t *testing.T) {
	r := newRig(t, 3)
	key := r.nodes[0].key()
	r.isolate(r.nodes[0])
	r.wrote(r.nodes[0])(r.nodes[1].Put(t.Context(), key, text("v2")))
	r.nodes[1].want(key, "v2")
	r.nodes[2].want(key, "v2")
}
