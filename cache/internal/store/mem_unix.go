//go:build unix

package store

import "golang.org/x/sys/unix"

// mapMemory returns size zero bytes, which become resident as they are
// written, or nil if the system has none to give.
func mapMemory(size int) []byte {
	mem, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return nil
	}
	return mem
}

func unmapMemory(mem []byte) {
	if unix.Munmap(mem) != nil {
		discard(mem) // at the limit of mappings, splitting one fails
	}
}
