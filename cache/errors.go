package cache

import "errors"

// The causes of failure. Match them with [errors.Is]. An error that began in a
// Getter on this node matches the Getter's own error too.
var (
	// ErrNotFound means that the origin has no such key.
	ErrNotFound = errors.New("no such key")
	// ErrBadKey refuses the empty key.
	ErrBadKey = errors.New("the key is empty")
	// ErrKeyTooLong refuses a key of more than MaxKey bytes.
	ErrKeyTooLong = errors.New("the key is longer than 4096 bytes")
	// ErrTooLarge refuses a Put or a batch that is over a limit. A loaded value
	// that is too large matches both this and ErrLoadFailed.
	ErrTooLarge = errors.New("too large")
	// ErrOverloaded means that a bounded queue was full. Try again shortly.
	ErrOverloaded = errors.New("overloaded")
	// ErrTimeout means that the loader did not answer within the group's Timeout.
	ErrTimeout = errors.New("the loader timed out")
	// ErrLoadFailed means that the Getter or Storer failed or panicked.
	ErrLoadFailed = errors.New("the loader failed")
	// ErrUnknownOutcome means that a write may or may not have been applied. The
	// key has been invalidated.
	ErrUnknownOutcome = errors.New("the write may or may not have been applied")
	// ErrReadOnly refuses a write in a cluster that cannot invalidate.
	ErrReadOnly = errors.New("writes are refused")
	// ErrClosed means that the group has been closed.
	ErrClosed = errors.New("the group is closed")
	// ErrUnreachable is how a Peer says that it gave no answer, so that the next
	// member is asked.
	ErrUnreachable = errors.New("the peer cannot be reached")
)
