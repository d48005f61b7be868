//go:build unix

package http1

import (
	"math"
	"syscall"
)

// descriptorRoom is how many connections the limit on open files allows. A
// quarter of it, up to 2,048, is left to loaders, peers and files.
func descriptorRoom() int {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return math.MaxInt32
	}
	n := int(min(limit.Cur, math.MaxInt32))
	return max(n-min(n/4, 2048)-spareSlots, 1)
}
