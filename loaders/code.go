package loaders

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
)

// The largest files that are taken as code.
const (
	maxModuleSize = 64 << 20
	maxPluginSize = 512 << 20
)

func (k Kind) hasCode() bool {
	return k == KindWasm || k == KindPlugin || k == KindCommand
}

// product names what a build of this kind makes.
func (k Kind) product() string {
	if k == KindPlugin {
		return "executable"
	}
	return ".wasm file"
}

// readCode returns the code at path, built first if path is a folder.
func readCode(ctx context.Context, kind Kind, path string, o Options) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s does not exist; set `%s` to a built %s or to a Go package folder", path, kind, kind.product())
	case err != nil:
		return nil, unreadable(path, err)
	case info.IsDir():
		defer o.Progress("building " + path)()
		return builder{dir: path, kind: kind, cacheDir: o.CacheDir, forHost: true}.build(ctx)
	case !info.Mode().IsRegular(): // opening a pipe would block
		return nil, fmt.Errorf("%s is not a regular file; set `%s` to a built %s or to a Go package folder", path, kind, kind.product())
	}
	code, err := readLimited(path, kind)
	if err != nil {
		return nil, err
	}
	if problem := formatProblem(kind, path, code); problem != "" {
		return nil, fmt.Errorf("%s %s", path, problem)
	}
	return code, nil
}

// readLimited reads a file of code, unless it is over the limit for its kind.
func readLimited(path string, kind Kind) ([]byte, error) {
	limit := int64(maxModuleSize)
	if kind == KindPlugin {
		limit = maxPluginSize
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, unreadable(path, err)
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, unreadable(path, err)
	}
	if info.Size() > limit {
		return nil, fmt.Errorf("%s is %d bytes, and a %s loader may have %d MiB; keep data out of the code, in a folder under allow.files",
			path, info.Size(), kind, limit>>20)
	}
	code := make([]byte, info.Size())
	if _, err := io.ReadFull(f, code); err != nil {
		return nil, fmt.Errorf("cannot read %s: %w; if it is being written, try again when it is whole", path, cause(err))
	}
	return code, nil
}

// formatProblem tells from its first bytes why a file is not code of this kind,
// as the rest of a sentence about it, or returns "". The sandbox has more to say
// of a module, and the kernel of an executable.
func formatProblem(kind Kind, path string, code []byte) string {
	startsWith := func(magics ...string) bool {
		return slices.ContainsFunc(magics, func(magic string) bool { return bytes.HasPrefix(code, []byte(magic)) })
	}
	switch {
	case len(code) == 0:
		return "is empty; build or copy it again"
	case strings.HasSuffix(path, ".go"):
		return fmt.Sprintf("is Go source; set `%s` to its folder", kind)
	case startsWith("version https://git-lfs"):
		return "is a Git LFS pointer; run `git lfs pull`"
	case kind != KindPlugin:
		return ""
	case startsWith("\x00asm"):
		return "is a WebAssembly module, not an executable; name it under `wasm`, or build it with `ringfill build --kind plugin`"
	case !startsWith("\x7fELF", "MZ", "\xcf\xfa\xed\xfe", "\xca\xfe\xba\xbe", "#!"):
		return "is not an executable; build one with `ringfill build --kind plugin`"
	}
	return ""
}

// checkDigest compares the digest of the code at path with the pinned one, if any.
func checkDigest(path, got, pinned string) error {
	if pinned == "" || strings.EqualFold(got, pinned) {
		return nil
	}
	return fmt.Errorf("%s has sha256 %s, but the config pins %s; restore the pinned code, or update `sha256` if the change is meant", path, got, pinned)
}

func digestOf(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

func unreadable(path string, err error) error {
	return fmt.Errorf("cannot read %s: %w; check its path and permissions", path, cause(err))
}

// cause strips the operation and path from a file error, for a message that
// names the path itself.
func cause(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
