package loaders_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/loaders"
)

// project writes a module whose one file is source. It imports nothing, so that
// it builds quickly from a cold cache.
func project(t *testing.T, source string) string {
	t.Helper()
	dir := t.TempDir()
	write(t, dir, "go.mod", "module example.test/loader\n\ngo 1.26\n")
	write(t, dir, "main.go", source)
	return dir
}

const trivial = "package main\n\nfunc main() { println(1) }\n"

func build(t *testing.T, dir string) string {
	t.Helper()
	out := filepath.Join(t.TempDir(), "out")
	sum, err := loaders.Build(t.Context(), dir, loaders.KindWasm, out)
	if err != nil {
		t.Fatal(err)
	}
	if got := digest(read(t, out)); got != sum {
		t.Fatalf("Build returned %s, but wrote a file whose digest is %s", sum, got)
	}
	return sum
}

func TestBuildIsReproducible(t *testing.T) {
	cacheDir := t.TempDir()
	t.Setenv("RINGFILL_CACHE_DIR", cacheDir)
	dir, elsewhere := project(t, trivial), project(t, trivial)
	if git, err := exec.LookPath("git"); err == nil {
		if out, err := exec.Command(git, "init", elsewhere).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
	}
	want := build(t, dir)
	kept, _ := filepath.Glob(filepath.Join(cacheDir, "build", "*"))
	if len(kept) != 1 {
		t.Fatalf("the cache holds %q", kept)
	}
	if build(t, elsewhere) != want {
		t.Error("equal source in another folder has another digest")
	}
	if build(t, dir) != want {
		t.Error("a build from the cache has another digest")
	}

	// Go would take this for up to date: the build id at its start is whole.
	entry := read(t, kept[0])
	write(t, filepath.Dir(kept[0]), filepath.Base(kept[0]), entry[:len(entry)/2])
	if build(t, dir) != want {
		t.Error("a damaged cache changed the build")
	}

	write(t, dir, "main.go", strings.Replace(trivial, "1", "2", 1))
	if build(t, dir) == want {
		t.Error("changed source has the old digest")
	}

	t.Setenv("RINGFILL_CACHE_DIR", filepath.Join(dir, "main.go", "cache"))
	if build(t, elsewhere) != want {
		t.Error("a cache that cannot be written changed the build")
	}
}

func TestFolderIsBuiltAsBuildWould(t *testing.T) {
	t.Setenv("RINGFILL_CACHE_DIR", t.TempDir())
	dir := project(t, trivial)
	var steps []string
	progress := func(step string) func() { return func() { steps = append(steps, step) } }
	r := open(t, loaders.Config{Command: dir, SHA256: build(t, dir)}, loaders.Options{Progress: progress})
	r.want(t, "key", "")
	if want := []string{"building " + dir, "compiling " + dir}; !slices.Equal(steps, want) {
		t.Errorf("the steps were %q, want %q", steps, want)
	}
}

func TestBuildErrors(t *testing.T) {
	t.Setenv("RINGFILL_CACHE_DIR", testkit.CacheDir(t))
	out := write(t, t.TempDir(), "out", "the last good build")
	fails := func(dir string, kind loaders.Kind, texts ...string) {
		t.Helper()
		_, err := loaders.Build(t.Context(), dir, kind, out)
		wantError(t, err, texts...)
		if got := read(t, out); got != "the last good build" {
			t.Errorf("a failed build wrote %.20q", got)
		}
	}
	fails(project(t, "package main\n\nfunc main() {\n\tfirst()\n\tsecond()\n}\n"), loaders.KindWasm,
		"main.go:4:2: undefined: first\n", "main.go:5:2: undefined: second")
	fails(project(t, "package library\n"), loaders.KindWasm, "not package main")
	fails(filepath.Join(t.TempDir(), "absent"), loaders.KindWasm, "absent", "name the folder")
	fails(out, loaders.KindWasm, "it is a file")
	fails(project(t, trivial), loaders.KindFile, "choose wasm or plugin")

	t.Setenv("PATH", t.TempDir())
	fails(project(t, trivial), loaders.KindPlugin, "no go command", "install Go")
}

// A real build into an empty cache takes many seconds, so a script stands in
// for Go here, and refuses the caches that the real one would.
func TestBuildNeedsNoHomeFolder(t *testing.T) {
	bin, cacheDir := t.TempDir(), t.TempDir()
	script := write(t, bin, "go", `#!`+testkit.Need(t, "sh")+`
[ -n "$GOCACHE" ] || { echo "build cache is required, but could not be located" >&2; exit 1; }
while [ "$1" != -o ]; do shift; done
printf %s "$GOCACHE" >"$2"
`)
	if err := os.Chmod(script, 0o755); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", bin)
	t.Setenv("GOCACHE", "")
	t.Setenv("RINGFILL_CACHE_DIR", cacheDir)
	if build(t, project(t, trivial)) != digest(filepath.Join(cacheDir, "build", "go")) {
		t.Error("Go was not given a cache inside Ringfill's")
	}
}
