//go:build !linux

package plugin

// inspect knows nothing here, so a stopped plugin is found by its silence.
func inspect(int) (stopped bool, resident int64) { return false, 0 }
