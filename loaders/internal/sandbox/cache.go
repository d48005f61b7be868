package sandbox

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/ringfill/ringfill/loaders/internal/cachedir"
)

const (
	// maxCacheBytes bounds the cache. The modules used longest ago make room.
	maxCacheBytes = 1 << 30
	sumSuffix     = ".sum"
)

// cacheEntry is one module's folder in the compile cache, which wazero fills
// with native code: a file for each version of wazero and kind of processor.
//
// wazero checks only part of such a file, and jumps to the offsets in the rest.
// So each gets a checksum file here, and one that does not match is removed
// before wazero looks. Several processes may share the cache: at worst, one
// removes what another has just written and compiles it again.
type cacheEntry struct {
	dir   string
	sound []string // the files that were there, and matched
}

func openCacheEntry(cacheDir string, code []byte) (*cacheEntry, error) {
	root, err := cachedir.Private(cacheDir, "compiled")
	if err != nil {
		return nil, err
	}
	digest := sha256.Sum256(code)
	e := &cacheEntry{dir: filepath.Join(root, hex.EncodeToString(digest[:16]))}
	if info, err := os.Lstat(e.dir); err == nil && !info.IsDir() {
		e.discard()
	}

	for _, name := range e.files() {
		want, _ := os.ReadFile(name + sumSuffix)
		if got, err := checksum(name); err == nil && bytes.Equal(got, want) {
			e.sound = append(e.sound, name)
		} else if err := os.RemoveAll(name); err != nil {
			return nil, err
		}
	}
	if len(e.sound) > 0 {
		return e, nil
	}
	// Find out now, not after compiling, whether the result can be kept.
	if err := os.MkdirAll(e.dir, 0o700); err != nil {
		return nil, err
	}
	probe, err := os.CreateTemp(e.dir, "*.tmp")
	if err != nil {
		return nil, err
	}
	return e, errors.Join(probe.Close(), os.Remove(probe.Name()))
}

// files returns wazero's files, without those that are still being written.
func (e *cacheEntry) files() []string {
	names, _ := fs.Glob(os.DirFS(e.dir), "*/*")
	names = slices.DeleteFunc(names, func(name string) bool { return filepath.Ext(name) != "" })
	for i, name := range names {
		names[i] = filepath.Join(e.dir, name)
	}
	return names
}

// seal marks the entry as used and gives its new files their checksums. A
// failure here costs only a later compilation.
func (e *cacheEntry) seal() {
	now := time.Now()
	_ = os.Chtimes(e.dir, now, now)
	for _, name := range e.files() {
		if slices.Contains(e.sound, name) {
			continue
		}
		if sum, err := checksum(name); err == nil {
			_ = os.WriteFile(name+sumSuffix, sum, 0o600)
		}
		prune(filepath.Dir(e.dir), maxCacheBytes)
	}
}

func (e *cacheEntry) discard() { _ = os.RemoveAll(e.dir) }

func checksum(name string) ([]byte, error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	h := xxhash.New()
	if _, err := io.Copy(h, f); err != nil {
		return nil, err
	}
	return h.Sum(nil), nil
}

// prune keeps the most recently used entries that fit the limit, and at least one.
func prune(root string, limit int64) {
	var entries []fs.FileInfo
	listing, _ := os.ReadDir(root)
	for _, entry := range listing {
		if info, err := entry.Info(); err == nil {
			entries = append(entries, info)
		}
	}
	slices.SortFunc(entries, func(a, b fs.FileInfo) int { return b.ModTime().Compare(a.ModTime()) })

	var total int64
	for i, entry := range entries {
		dir := filepath.Join(root, entry.Name())
		_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
			if err == nil && info.Mode().IsRegular() {
				total += info.Size()
			}
			return nil
		})
		if total > limit && i > 0 {
			_ = os.RemoveAll(dir)
		}
	}
}
