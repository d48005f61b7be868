//go:build unix

package main

import (
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"

	"github.com/hashicorp/go-plugin"

	"github.com/ringfill/ringfill/internal/pluginrpc"
	"github.com/ringfill/ringfill/internal/wire"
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

// babble is a plugin without the SDK, whose first message is a bad one.
func babble(what string) {
	batch := []byte("\x0a\x7fcut short")
	if what == "too much" {
		batch = make([]byte, 2*wire.MaxFrame(16<<20))
	}
	plugin.Serve(&plugin.ServeConfig{
		HandshakeConfig: pluginrpc.Handshake(),
		GRPCServer:      pluginrpc.NewServer,
		Plugins: pluginrpc.Plugins(func(stream pluginrpc.Stream) error {
			err := stream.Send(batch)
			time.Sleep(time.Minute)
			return err
		}),
	})
}
