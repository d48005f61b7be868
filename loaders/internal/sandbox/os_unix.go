//go:build unix

package sandbox

import (
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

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

// checkPrivate refuses a folder in which another user could plant native code.
func checkPrivate(dir string) error {
	info, err := os.Stat(dir)
	if err != nil {
		return err
	}
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && stat.Uid != 0 && int(stat.Uid) != os.Geteuid() {
		return fmt.Errorf("%s belongs to another user", dir)
	}
	if info.Mode().Perm()&0o022 != 0 {
		return fmt.Errorf("other users can write to %s: remove it", dir)
	}
	return nil
}
