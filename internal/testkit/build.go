package testkit

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
)

// Binary returns the path of the ringfill program, built from this checkout.
func Binary(t testing.TB) string {
	t.Helper()
	return buildOnce(t, filepath.Join(Root(t), "cmd", "host"), "ringfill", false)
}

// Build returns the path of the main package in pkgDir, built natively or for
// wasip1. The file is shared with other tests: copy it before changing it.
func Build(t testing.TB, pkgDir string, wasm bool) string {
	t.Helper()
	dir, err := filepath.Abs(pkgDir)
	if err != nil {
		t.Fatal(err)
	}
	return buildOnce(t, dir, filepath.Base(dir), wasm)
}

// CacheDir returns a compile cache that all tests share, so that a module is
// compiled once.
func CacheDir(t testing.TB) string {
	t.Helper()
	return scratch(t, "cache")
}

// built remembers this test process's programs, since even finding that one is
// up to date takes seconds.
var built struct {
	sync.Mutex
	paths map[program]string
}

type program struct {
	dir  string
	wasm bool
}

func buildOnce(t testing.TB, dir, name string, wasm bool) string {
	t.Helper()
	built.Lock()
	defer built.Unlock()
	if built.paths == nil {
		built.paths = make(map[program]string)
	}
	p := program{dir, wasm}
	if built.paths[p] == "" {
		built.paths[p] = build(t, dir, name, wasm)
	}
	return built.paths[p]
}

// build files each program under a digest of its inputs, so that test
// processes share it and none ever overwrites one that is running.
func build(t testing.TB, dir, name string, wasm bool) string {
	t.Helper()
	env := append(os.Environ(), "CGO_ENABLED=0")
	switch {
	case wasm:
		env = append(env, "GOOS=wasip1", "GOARCH=wasm")
		name += ".wasm"
	case runtime.GOOS == "windows":
		name += ".exe"
	}
	goTool := func(verb string, args ...string) string {
		var stderr bytes.Buffer
		cmd := exec.Command("go", append([]string{verb, "-buildvcs=false"}, args...)...)
		cmd.Dir, cmd.Env, cmd.Stderr = dir, env, &stderr
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("go %s in %s: %v\n%s", verb, dir, err, &stderr)
		}
		return string(out)
	}

	const format = `{{.BuildID}}{{if and .Module .Module.Main}} {{.Dir}}{{end}}`
	inputs := sha256.New()
	for line := range strings.Lines(goTool("list", "-deps", "-export", "-f", format, ".")) {
		id, source, ours := strings.Cut(strings.TrimSpace(line), " ")
		inputs.Write([]byte(id))
		if ours {
			// Reading the folder tells go test that its cached result depends on it.
			_, _ = os.ReadDir(source)
		}
	}
	programs := scratch(t, "programs")
	home := filepath.Join(programs, fmt.Sprintf("%x", inputs.Sum(nil)[:12]))
	path := filepath.Join(home, name)
	now := time.Now()
	if _, err := os.Stat(path); err == nil && os.Chtimes(home, now, now) == nil {
		return path
	}
	prune(programs)
	partial := fmt.Sprintf("%s.%d.%d", path, os.Getpid(), now.UnixNano())
	goTool("build", "-o", partial, ".")
	if err := os.Rename(partial, path); err != nil {
		t.Fatal(err)
	}
	return path
}

// prune removes the programs that no test has asked for in an hour.
func prune(programs string) {
	entries, _ := os.ReadDir(programs)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > time.Hour {
			_ = os.RemoveAll(filepath.Join(programs, entry.Name()))
		}
	}
}

func scratch(t testing.TB, name string) string {
	t.Helper()
	dir := filepath.Join(os.TempDir(), fmt.Sprintf("ringfill-test-%d", os.Getuid()), name)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	return dir
}
