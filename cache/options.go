package cache

import (
	"errors"
	"fmt"
	"log/slog"
	"time"
)

// The limits that no option moves.
const (
	MaxKey         = 4096     // bytes in a key
	MaxContentType = 255      // bytes in a content type
	MaxBatch       = 1000     // keys in a batch
	MaxBatchBytes  = 32 << 20 // bytes of values in the answer to a batch
)

// An Eviction policy chooses which entries leave when memory is full.
type Eviction uint8

// The eviction policies.
const (
	LRU      Eviction = iota // the least recently used leaves
	Adaptive                 // also weighs frequency, and so resists scans and loops
)

// Options configure a Group. Start from [DefaultOptions].
type Options struct {
	// Memory bounds all that the entries cost, bookkeeping and hot copies
	// included. It is taken as it is used.
	Memory   int64
	Eviction Eviction

	// TTL is the life of a value that names none. Zero means for ever.
	TTL time.Duration
	// TTLJitter expires each loaded value up to this share of its life early, so
	// that values loaded together are not reloaded together.
	TTLJitter float64
	// NegativeTTL is how long ErrNotFound is remembered. Other errors never are.
	NegativeTTL time.Duration
	// StaleWhileRevalidate is how long after expiry a value is still served at
	// once, while one refresh runs in the background.
	StaleWhileRevalidate time.Duration
	// StaleIfError is how long after expiry a value is served if its load fails.
	StaleIfError time.Duration
	// HotTTL is the longest that a node keeps a key that another member owns.
	// Zero turns hot copies off.
	HotTTL time.Duration

	// Timeout bounds one load or write, its wait in the queue included.
	Timeout time.Duration
	// MaxValue is the largest value, in bytes.
	MaxValue int64
	// MaxLoads is how many loads run at once. Four times as many may wait, and at
	// least 64; the rest fail with ErrOverloaded.
	MaxLoads int

	// WriteThrough makes Put call the Getter, which must be a Storer, first.
	WriteThrough bool
	// KnownKeys, if not zero, is how often the Getter, which must be a KeyLister,
	// lists its keys. Keys not listed are not found, without a load.
	KnownKeys time.Duration

	// Cluster is nil for a cache of one node.
	Cluster Cluster
	// Version names the Getter's behaviour. Entries are copied and handed over
	// only between members whose versions are equal.
	Version string
	// Replaces, if set, is the group of the same name and Cluster whose place this
	// one takes. The new group starts empty. While both are open, a write through
	// either counts for both, so the old one can finish the calls that it has begun.
	Replaces *Group

	// OnEvict, if set, hears of each owned entry that leaves for want of memory.
	// It must be quick and must not call the group.
	OnEvict func(key string)
	// OnLoad, if set, hears how each call of the Getter's Get ended, with the
	// error that callers see. It must be quick.
	OnLoad func(key string, took time.Duration, err error)
	// Logger hears of panics, failed key listings and back-off. Nil discards.
	Logger *slog.Logger
}

// DefaultOptions returns the options of a group whose config says nothing.
func DefaultOptions() Options {
	return Options{
		Memory:      64 << 20,
		TTL:         5 * time.Minute,
		TTLJitter:   0.1,
		NegativeTTL: 5 * time.Second,
		HotTTL:      30 * time.Second,
		Timeout:     5 * time.Second,
		MaxValue:    16 << 20,
		MaxLoads:    1024,
	}
}

func (o Options) validate(name string, getter Getter) error {
	_, stores := getter.(Storer)
	_, lists := getter.(KeyLister)
	switch {
	case getter == nil:
		return errors.New("the Getter is nil")
	case o.Memory <= 0, o.Timeout <= 0, o.MaxValue <= 0, o.MaxLoads <= 0:
		return errors.New("each of Memory, Timeout, MaxValue and MaxLoads must be above zero; start from DefaultOptions")
	case min(o.TTL, o.NegativeTTL, o.StaleWhileRevalidate, o.StaleIfError, o.HotTTL, o.KnownKeys) < 0:
		return errors.New("a duration is negative")
	case !(o.TTLJitter >= 0 && o.TTLJitter <= 1):
		return fmt.Errorf("TTLJitter is %v, not between 0 and 1", o.TTLJitter)
	case o.Eviction > Adaptive:
		return fmt.Errorf("there is no eviction policy %d", o.Eviction)
	case o.WriteThrough && !stores:
		return errors.New("WriteThrough needs a Getter that is a Storer")
	case o.KnownKeys > 0 && !lists:
		return errors.New("KnownKeys needs a Getter that is a KeyLister")
	case o.Replaces != nil && (o.Replaces.name != name || (o.Replaces.fence == nil) != (o.Cluster == nil)):
		return errors.New("the group that it Replaces must have the same name and Cluster")
	}
	return nil
}
