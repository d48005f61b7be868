//go:build unix && !linux

package store

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// allowHugePages does nothing: these systems take no such advice.
func allowHugePages([]byte, bool) {}

// discard gives the pages of mem back to the system. It maps fresh pages over
// them, because madvise is only a hint here. If that fails, they are reused.
func discard(mem []byte) {
	_, _ = unix.MmapPtr(-1, 0, unsafe.Pointer(&mem[0]), uintptr(len(mem)),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE|unix.MAP_FIXED)
}
