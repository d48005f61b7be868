//go:build unix && !linux

package store

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// keepPagesSmall has nothing to do: only Linux fills the gaps of a region to
// make a huge page.
func keepPagesSmall([]byte) {}

// discard zeroes mem and gives its pages back to the system. It maps fresh
// pages over the old ones, because madvise promises neither on these systems.
func discard(mem []byte) {
	_, err := unix.MmapPtr(-1, 0, unsafe.Pointer(&mem[0]), uintptr(len(mem)),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE|unix.MAP_FIXED)
	if err != nil {
		clear(mem)
	}
}
