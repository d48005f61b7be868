//go:build !unix

package store

// Without mmap, regions come from the Go heap. They hold no pointers, so the
// collector does not scan them, but it counts them when it paces itself, and
// memory goes back to the system only a whole region at a time.

func mapMemory(size int) []byte { return make([]byte, size) }

func unmapMemory([]byte) {}

func allowHugePages([]byte, bool) {}

func discard([]byte) {}
