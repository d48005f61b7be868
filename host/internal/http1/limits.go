package http1

import "time"

const (
	// smallHead is the pooled read buffer. A longer head gets one of maxHead,
	// which fits a key of 4,096 bytes with every byte escaped.
	smallHead = 4 << 10
	maxHead   = 32 << 10
	maxFields = 200
	// maxInline is the largest body that is copied behind its head. A larger one
	// is written from where it lies.
	maxInline = 4 << 10
	// progress is how many bytes a transfer must move to count as moving, so that
	// a byte now and then does not keep a connection.
	progress = 4 << 10
)

// Limits say how much the server puts up with.
type Limits struct {
	// Idle is how long a connection may wait between requests.
	Idle time.Duration
	// Head is how long a TLS handshake or a request's head may stall.
	Head time.Duration
	// Stall is how long a request's body or a reply may stall.
	Stall time.Duration
	// Pressed takes the place of Head and Stall while connections or memory are
	// short. Four times as long is allowed while the server shuts down.
	Pressed time.Duration
	// Memory bounds the bytes held for request bodies, long heads and slow
	// readers. Memory is short once half of it is taken.
	Memory int64
}

// DefaultLimits returns the limits of a node.
func DefaultLimits() Limits {
	return Limits{
		Idle:    2 * time.Minute,
		Head:    10 * time.Second,
		Stall:   30 * time.Second,
		Pressed: time.Second,
		Memory:  256 << 20,
	}
}
