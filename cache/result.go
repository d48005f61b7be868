package cache

import (
	"math"
	"time"
)

// Forever is the TTL of a Result that never expires.
const Forever time.Duration = math.MaxInt64

// A Source says where a Result came from.
type Source uint8

// The sources, nearest first.
const (
	FromMemory  Source = iota // an entry that this node loaded, was given or inherited
	FromHotCopy               // this node's copy of another member's entry
	FromPeer                  // another member, just now
	FromLoader                // this node's Getter, just now
)

// A Result is the answer to a read.
type Result struct {
	// Data is shared with other callers and must not be changed.
	Data        []byte
	ContentType string
	// ETag is a hash of Data and ContentType, the same on every member.
	ETag uint64
	// Age is the time since the value was loaded or put.
	Age time.Duration
	// TTL is the fresh life that remains: negative when Stale, zero when
	// NoStore, or Forever.
	TTL    time.Duration
	Source Source
	// Collapsed means that the read shared a load or fetch begun by another.
	Collapsed bool
	// Stale means that the value has expired, and is served under
	// StaleWhileRevalidate or StaleIfError.
	Stale bool
	// NoStore means that the Getter asked that no copy be kept.
	NoStore bool
	// NoStale means that the Getter asked that it never be served stale.
	NoStale bool
}

// A BatchResult is the answer for one key of a batch.
type BatchResult struct {
	Result
	Err error
}
