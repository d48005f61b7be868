package store

import "golang.org/x/sys/unix"

// keepPagesSmall stops the kernel from backing a sparsely used region with
// huge pages, which would make its unused parts resident.
func keepPagesSmall(mem []byte) {
	_ = unix.Madvise(mem, unix.MADV_NOHUGEPAGE) // fails only on kernels without huge pages
}

// discard zeroes mem and gives its pages back to the system.
func discard(mem []byte) {
	if unix.Madvise(mem, unix.MADV_DONTNEED) != nil {
		clear(mem) // locked memory cannot be given back
	}
}
