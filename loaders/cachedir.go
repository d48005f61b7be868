package loaders

import (
	"os"
	"path/filepath"
)

// defaultCacheDir returns Ringfill's cache folder, or "" if the user has none.
func defaultCacheDir() string {
	if dir := os.Getenv("RINGFILL_CACHE_DIR"); dir != "" {
		return dir
	}
	dir, err := os.UserCacheDir()
	if err != nil {
		return ""
	}
	return filepath.Join(dir, "ringfill")
}
