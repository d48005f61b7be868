//go:build unix

package main

import (
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"
)

func native(verb string) (value string, ok bool) {
	switch verb {
	case "pid":
		return strconv.Itoa(os.Getpid()), true
	case "freeze":
		_ = syscall.Kill(os.Getpid(), syscall.SIGSTOP)
		time.Sleep(time.Minute)
	case "child", "daemon": // each holds the plugin's output open
		cmd := exec.Command("/bin/sleep", "60")
		cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
		cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: verb == "daemon"}
		if err := cmd.Start(); err != nil {
			panic(err)
		}
		return strconv.Itoa(cmd.Process.Pid), true
	}
	return "", false
}
