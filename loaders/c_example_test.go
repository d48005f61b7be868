package loaders_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/loaders"
)

// TestCExample follows the instructions in examples/c-command/ringfill.yaml.
func TestCExample(t *testing.T) {
	clang, dir := testkit.Need(t, "clang"), t.TempDir()
	compile := func(source, module string) ([]byte, error) {
		cmd := exec.Command(clang, "--target=wasm32-wasi", "-O2", "-Wall", "-Werror", "-o", module, source)
		cmd.Dir = dir
		return cmd.CombinedOutput()
	}
	if _, err := compile(write(t, dir, "probe.c", "#include <stdio.h>\nint main(void) {}\n"), "probe.wasm"); err != nil {
		testkit.Missing(t, "clang's WASI toolchain (lld, wasi-libc, libclang-rt for wasm32)")
	}
	if err := os.CopyFS(dir, os.DirFS(filepath.Join(testkit.Root(t), "examples", "c-command"))); err != nil {
		t.Fatal(err)
	}
	if output, err := compile("count.c", "count.wasm"); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	cfg, err := config.Load(filepath.Join(dir, "ringfill.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	r := open(t, cfg.Groups["counts"].Loader, loaders.Options{})

	write(t, dir, "texts/deep/odd name", " one\ttwo\n\nthree\xff")
	r.want(t, "deep/odd name", `{"lines":2,"words":3,"bytes":16}`+"\n")
	if v, err := r.Get(within(t, patient), "hello.txt"); err != nil || v.ContentType != "application/json" {
		t.Errorf("Get = %+v, %v", v, err)
	}
	for _, key := range []string{"absent", "deep", "hello.txt/below", "../count.c"} {
		if err := r.fails(t, key); !errors.Is(err, cache.ErrNotFound) {
			t.Errorf("Get(%q): %v does not match ErrNotFound\n%s", key, err, r.log)
		}
	}
}
