// Package cachedir finds the folder in which built and compiled code is kept
// between runs, and makes sure that no other user can plant code there.
package cachedir

import (
	"errors"
	"os"
	"path/filepath"
)

// Default returns Ringfill's cache folder, or "" if the user has none.
func Default() string {
	if dir := os.Getenv("RINGFILL_CACHE_DIR"); dir != "" {
		return dir
	}
	dir, err := os.UserCacheDir()
	if err != nil {
		return ""
	}
	return filepath.Join(dir, "ringfill")
}

// Private returns the folder of the given name in cacheDir, making it if need
// be. It refuses one that another user can write to.
func Private(cacheDir, name string) (string, error) {
	if cacheDir == "" {
		return "", errors.New("there is no cache folder")
	}
	dir := filepath.Join(cacheDir, name)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	return dir, checkPrivate(dir)
}
