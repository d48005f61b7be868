package loaders

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"time"

	"github.com/ringfill/ringfill/loaders/internal/cachedir"
)

// Build compiles the Go main package in dir as a wasm loader, a plugin or a
// command, writes it to out, and returns its SHA-256 digest in hex.
//
// The build is the one that [Prepare] runs for a folder. It records no paths
// and no version control stamp, so equal source and an equal Go release give an
// equal digest anywhere. A plugin is built without cgo unless CGO_ENABLED says
// otherwise, and for another platform if GOOS or GOARCH is set.
func Build(ctx context.Context, dir string, kind Kind, out string) (sha256 string, err error) {
	if !kind.hasCode() {
		return "", fmt.Errorf("cannot build a loader of kind %q: choose wasm or plugin", kind)
	}
	switch info, err := os.Stat(dir); {
	case err != nil:
		return "", fmt.Errorf("cannot build %s: %w; name the folder of a Go main package", dir, cause(err))
	case !info.IsDir():
		return "", fmt.Errorf("cannot build %s: it is a file; name the folder of a Go main package", dir)
	}
	code, err := builder{dir: dir, kind: kind, cacheDir: cachedir.Default()}.build(ctx)
	if err != nil {
		return "", err
	}
	mode := os.FileMode(0o644)
	if kind == KindPlugin {
		mode = 0o755
	}
	if err := replaceFile(out, code, mode); err != nil {
		return "", fmt.Errorf("cannot write %s: %w", out, cause(err))
	}
	return digestOf(code), nil
}

// A builder compiles one package folder with the local Go.
type builder struct {
	dir      string
	kind     Kind
	cacheDir string
	// forHost overrides GOOS and GOARCH, for a plugin that is to run here.
	forHost bool
}

func (b builder) build(ctx context.Context) ([]byte, error) {
	if !hasGoFiles(b.dir) {
		return nil, fmt.Errorf("%s is a folder with no .go files; name a Go main package or a built %s", b.dir, b.kind.product())
	}
	goTool, err := exec.LookPath("go")
	if err != nil {
		return nil, fmt.Errorf("%s is Go source, and there is no go command on PATH to build it; "+
			"install Go, or run `ringfill build` where Go is and name the file that it writes", b.dir)
	}
	scratch, err := os.MkdirTemp("", "ringfill-build-")
	if err != nil {
		return nil, fmt.Errorf("cannot build %s: %w; set TMPDIR to a writable folder", b.dir, err)
	}
	defer os.RemoveAll(scratch)

	// Go skips the link, which is most of a warm build, if it finds its output
	// up to date. Each build has its own copy of the last one, so that builds
	// of one folder may overlap.
	out := filepath.Join(scratch, "loader")
	last := b.lastBuild()
	if last != nil {
		if err := os.WriteFile(out, last, 0o700); err != nil {
			return nil, fmt.Errorf("cannot build %s: %w", b.dir, err)
		}
	}
	if err := b.compile(ctx, goTool, out); err != nil {
		return nil, err
	}
	code, err := readLimited(out, b.kind)
	switch {
	case err != nil:
		return nil, fmt.Errorf("the build of %s: %w", b.dir, err)
	case bytes.HasPrefix(code, []byte("!<arch>")):
		return nil, fmt.Errorf("%s is not package main; a loader is a program whose main calls sdk.Serve", b.dir)
	case !bytes.Equal(code, last):
		b.remember(code)
	}
	return code, nil
}

// compile runs go build. Service accounts often have no home in which Go could
// keep its own cache; then it gets one in ours, or one for this build alone.
func (b builder) compile(ctx context.Context, goTool, out string) error {
	goCaches := []string{os.Getenv("GOCACHE")}
	if builds, err := cachedir.Private(b.cacheDir, "build"); err == nil {
		goCaches = append(goCaches, filepath.Join(builds, "go"))
	}
	goCaches = append(goCaches, filepath.Join(filepath.Dir(out), "go"))

	var output []byte
	var err error
	for _, goCache := range goCaches {
		cmd := exec.CommandContext(ctx, goTool, "build", "-trimpath", "-buildvcs=false", "-ldflags=-w", "-o", out, ".")
		cmd.Dir = b.dir
		cmd.Env = append(append(cmd.Environ(), b.target()...), "GOCACHE="+goCache)
		cmd.WaitDelay = time.Second // a cancelled build's compilers may hold the pipe
		if output, err = cmd.CombinedOutput(); err == nil {
			return nil
		}
		if !bytes.Contains(output, []byte("build cache")) {
			break
		}
	}
	if ctx.Err() != nil {
		return fmt.Errorf("building %s: %w", b.dir, ctx.Err())
	}
	if output = bytes.TrimSpace(output); len(output) == 0 {
		return fmt.Errorf("building %s: %w", b.dir, err)
	}
	return fmt.Errorf("%s does not build:\n%s", b.dir, output)
}

// target returns the environment that selects the platform.
func (b builder) target() []string {
	if b.kind != KindPlugin {
		return []string{"GOOS=wasip1", "GOARCH=wasm", "CGO_ENABLED=0"}
	}
	var env []string
	if os.Getenv("CGO_ENABLED") == "" {
		env = append(env, "CGO_ENABLED=0") // or the digest would depend on the C toolchain
	}
	if b.forHost {
		env = append(env, "GOOS="+runtime.GOOS, "GOARCH="+runtime.GOARCH)
	}
	return env
}

// cachePath names the file that holds this folder's last build, after its digest.
func (b builder) cachePath() (string, error) {
	builds, err := cachedir.Private(b.cacheDir, "build")
	if err != nil {
		return "", err
	}
	abs, err := filepath.Abs(b.dir)
	if err != nil {
		return "", err
	}
	return filepath.Join(builds, digestOf([]byte(abs))[:32]+"."+string(b.kind)), nil
}

// lastBuild returns what remember kept, or nil if that is gone or damaged.
func (b builder) lastBuild() []byte {
	path, err := b.cachePath()
	if err != nil {
		return nil
	}
	entry, err := os.ReadFile(path)
	if err != nil || len(entry) < sha256.Size {
		return nil
	}
	code := entry[sha256.Size:]
	if sha256.Sum256(code) != [sha256.Size]byte(entry) {
		return nil
	}
	return code
}

// remember keeps code for the next build, if it can: the cache only saves time.
func (b builder) remember(code []byte) {
	path, err := b.cachePath()
	if err != nil {
		return
	}
	sum := sha256.Sum256(code)
	_ = replaceFile(path, append(sum[:], code...), 0o600)
}

func hasGoFiles(dir string) bool {
	entries, _ := os.ReadDir(dir) // an unreadable folder has none that Go could build
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == ".go" {
			return true
		}
	}
	return false
}

// replaceFile writes path by a rename, so that a watcher never reads half of it.
func replaceFile(path string, data []byte, mode os.FileMode) error {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+"-")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err := errors.Join(err, f.Chmod(mode), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}
