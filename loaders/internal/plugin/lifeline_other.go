//go:build !linux

package plugin

import "os"

// armLifeline does nothing here: the SDK watches the pipe from the other side.
func armLifeline(*os.File, int) {}
