package plugin

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
)

// inspect reports whether a process has been stopped by a signal, and its
// resident memory. Both are zero if it is gone.
func inspect(pid int) (stopped bool, resident int64) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	// These count from the end of the program's name, which may hold anything.
	const state, rss = 0, 21
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	if len(fields) <= rss {
		return false, 0
	}
	pages, _ := strconv.ParseInt(string(fields[rss]), 10, 64)
	return string(fields[state]) == "T", pages * int64(os.Getpagesize())
}
