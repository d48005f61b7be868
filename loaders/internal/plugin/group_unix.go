//go:build unix

package plugin

import (
	"os"
	"syscall"
)

// ownGroup starts the plugin in a process group of its own. Ctrl-C then reaches
// only the host, which still needs the plugin while it drains, and whatever the
// plugin starts can be ended with it.
func ownGroup() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true}
}

func killGroup(leader *os.Process) {
	_ = syscall.Kill(-leader.Pid, syscall.SIGKILL) // fails only if none is left
	_ = leader.Kill()                              // in case it has left the group
}
