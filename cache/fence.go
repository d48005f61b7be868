package cache

import (
	"log/slog"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"
)

const (
	// fenceTime covers the owner's answer to a write and the broadcast after it.
	fenceTime    = 2 * WriteWindow
	fenceBuckets = 1 << 14

	pulse = 100 * time.Millisecond
	// freezeTime is a little less than it takes the members to give up on a node.
	freezeTime = 1250 * time.Millisecond
)

// A fence keeps a replaced value from coming back by way of another member.
//
// An invalidation reaches the members at different moments. Take nodes A and B:
//
//	A forgets the key.
//	A asks B, which has not heard yet, and keeps B's answer.
//	B forgets the key. The write is confirmed.
//	A serves the old value.
//
// So for fenceTime after an invalidation a node trusts, for that key, only the
// member that applied the write before anyone else was told. After that time
// every member has confirmed or has been reported as unconfirmed.
//
// Keys share a fixed number of buckets; a collision only costs a copy.
type fence struct {
	mu      sync.Mutex
	buckets [fenceBuckets]mark
	flushed instant
	dropped instant
}

// A mark is the latest invalidation in a bucket.
type mark struct {
	at        instant
	owner     uint64  // hash of the one member to trust
	contested instant // until when an earlier write, at another owner, overrules that
}

func (f *fence) raise(key uint64, owner string, now instant) {
	trusted := xxhash.Sum64String(owner)
	f.mu.Lock()
	defer f.mu.Unlock()
	b := &f.buckets[key%fenceBuckets]
	if b.owner != trusted {
		b.contested = b.at.add(fenceTime)
	}
	b.at, b.owner = max(b.at, now), trusted
}

// raiseAll notes a flush or, if it is this node's alone, a drop.
func (f *fence) raiseAll(now instant, alone bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if alone {
		f.dropped = now
	} else {
		f.flushed = now
	}
}

// trusts reports whether what member read from its memory at asOf, or later,
// is sure to be no older than every invalidation that this node has seen.
func (f *fence) trusts(key uint64, member string, asOf instant) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	b := f.buckets[key%fenceBuckets]
	if asOf <= max(f.dropped, f.flushed.add(fenceTime), b.contested) {
		return false
	}
	return asOf > b.at.add(fenceTime) || asOf > b.at && b.owner == xxhash.Sum64String(member)
}

// checkAwake drops all entries if the process has just been frozen for so long
// that the other members may have written without it. Every read and store
// calls it first, so none can slip in between the thaw and the drop.
func (g *Group) checkAwake(now instant) {
	if g.fence != nil && now > instant(g.awake.Load()).add(pulse/2) {
		g.wake(now)
	}
}

func (g *Group) wake(now instant) {
	g.waking.Lock()
	defer g.waking.Unlock()
	last := instant(g.awake.Load())
	if gap := now.since(last); gap > freezeTime {
		g.log.Warn("the process stood still and may have missed a write; dropping all entries", slog.Duration("for", gap))
		g.forgetAll(true)
		now = g.now()
	}
	g.awake.Store(int64(max(last, now)))
}
