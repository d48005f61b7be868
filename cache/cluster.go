package cache

import (
	"context"
	"time"
)

// WriteWindow is the longest that a Cluster may take to broadcast one
// invalidation. A member that has not confirmed by then is reported as
// unconfirmed.
const WriteWindow = 2 * time.Second

// A Cluster is what a group needs of the other members. Package peerhttp
// implements it. Its methods are called from many goroutines, and only
// Broadcast may block.
type Cluster interface {
	// Owner returns the member to ask for key, or nil if that is this node.
	// It passes over the members in skip, which have been tried already.
	Owner(key string, skip []Peer) Peer
	// Former returns the member that may still hold key from before this node
	// came to own it, or nil.
	Former(key string) Peer
	// Writable returns an error matching ErrReadOnly if the members cannot
	// invalidate each other.
	Writable() error
	// Broadcast has every other member apply inv through [Local.Invalidate], and
	// names those that did not confirm within WriteWindow. It must see to it that
	// they get it later, or drop all they hold.
	Broadcast(group string, inv Invalidation) (unconfirmed []string)
	// Name is this node's name, as Peer.Name gives it on the other members.
	Name() string
}

// A Peer is another member. Each method calls its namesake of [Local] there.
// An error matching ErrUnreachable means that the member gave no answer; any
// other is final. Peers are compared with ==.
type Peer interface {
	Name() string
	Get(ctx context.Context, group, key string) Answer
	// GetBatch returns one answer for each key, in order.
	GetBatch(ctx context.Context, group string, keys []string) []Answer
	// Held never loads. It answers ErrUnreachable if the member holds nothing.
	Held(ctx context.Context, group, key string) Answer
	// Put matches ErrUnreachable only if the write certainly was not applied, and
	// ErrUnknownOutcome if it may have been. It is never repeated.
	Put(ctx context.Context, group, key string, v Value) error
	Delete(ctx context.Context, group, key string) error
}

// An Answer is what one member tells another about a key.
type Answer struct {
	// Result is as the answering member saw it. With ErrNotFound only its Age and
	// TTL count: they say how long the absence may be remembered. A zero ETag
	// is computed on arrival.
	Result
	Err error
	// Version is the answering group's Options.Version.
	Version string
}

// An Invalidation tells a member to forget a key, or every key.
type Invalidation struct {
	// Key is empty for the whole group.
	Key string
	// Owner names the member that has applied the write already, and so must not
	// forget the key again. It is empty if no member has.
	Owner string
}
