package store

import "golang.org/x/sys/unix"

// allowHugePages asks for or forbids transparent huge pages. In memory that is
// used sparsely they would make the unused parts resident.
func allowHugePages(mem []byte, allow bool) {
	advice := unix.MADV_NOHUGEPAGE
	if allow {
		advice = unix.MADV_HUGEPAGE
	}
	_ = unix.Madvise(mem, advice) // fails on kernels without huge pages
}

// discard gives the pages of mem back to the system.
func discard(mem []byte) {
	_ = unix.Madvise(mem, unix.MADV_DONTNEED) // locked memory stays, and is reused
}
