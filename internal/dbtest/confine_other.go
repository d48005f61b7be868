//go:build !linux

package dbtest

import "os/exec"

// confine has nothing to do here: the test's clean-up alone stops the server.
func confine(*exec.Cmd) error { return nil }
