//go:build unix

package sandbox

import "golang.org/x/sys/unix"

// reserve returns address space that is not yet backed by memory, or nil.
func reserve(size uint64) []byte {
	space, _ := unix.Mmap(-1, 0, int(size), unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
	return space
}

// commit makes a part of reserved space usable.
func commit(part []byte) bool { return unix.Mprotect(part, unix.PROT_READ|unix.PROT_WRITE) == nil }

func unreserve(space []byte) {
	_ = unix.Munmap(space) // fails only for what Mmap did not return
}
