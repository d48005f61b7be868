//go:build unix

package watch

import (
	"os"
	"syscall"
)

// identity tells a file from one of the same size and time that has taken its
// place, as reproducible builds and rsync make them.
func identity(info os.FileInfo) uint64 {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return stat.Ino
	}
	return 0
}
