package plugin

import (
	"os"

	"golang.org/x/sys/unix"
)

// armLifeline has the kernel kill a process group when the other end of the
// pipe closes, as it does however the host dies. Unlike a parent-death signal,
// this reaches the plugin's children too, and does not depend on which thread
// started it. It needs nothing of the plugin, which may be frozen or stuck in
// init. If the kernel refuses, the SDK's own watch on the pipe remains.
func armLifeline(readEnd *os.File, group int) {
	fd := readEnd.Fd()
	for _, step := range [][2]int{
		{unix.F_SETOWN, -group},
		{unix.F_SETSIG, int(unix.SIGKILL)},
		{unix.F_SETFL, unix.O_ASYNC},
	} {
		if _, err := unix.FcntlInt(fd, step[0], step[1]); err != nil {
			return
		}
	}
}
