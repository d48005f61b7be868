package dbtest

import (
	"os"
	"os/exec"
	"syscall"
)

// confine makes cmd end with the test, however the test dies: both servers shut
// down on SIGQUIT. Neither runs as root, so root hands cmd and its folder to the
// user nobody.
func confine(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGQUIT}
	if os.Geteuid() != 0 {
		return nil
	}
	const nobody = 65534
	cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	return os.Chown(cmd.Dir, nobody, nobody)
}
