//go:build unix

package loaders

import (
	"os"
	"syscall"
)

// isPrivate reports whether only this user can have put files in dir.
func isPrivate(dir string) bool {
	info, err := os.Stat(dir)
	if err != nil {
		return false
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && int(stat.Uid) == os.Geteuid() && info.Mode()&0o022 == 0
}
