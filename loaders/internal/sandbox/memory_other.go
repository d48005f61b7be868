//go:build !unix

package sandbox

// Here nothing is ever reserved, so guest memory lives on the Go heap.

func reserve(uint64) []byte { return nil }
func commit([]byte) bool    { return false }
func unreserve([]byte)      {}
