package wasm

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/ringfill/ringfill/internal/testkit"
)

func TestGuestWrittenInC(t *testing.T) {
	out := filepath.Join(t.TempDir(), "echo.wasm")
	clang := exec.Command(testkit.Need(t, "clang"), "--target=wasm32-wasi", "-O2", "-o", out, "testdata/echo.c")
	if output, err := clang.CombinedOutput(); err != nil {
		testkit.Missing(t, fmt.Sprintf("a clang that builds for WASI (%s)", output))
	}
	module, err := os.ReadFile(out)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{tb: t}
	if r.Backend, err = Open(t.Context(), module, testEnv(t)); err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	var loads sync.WaitGroup
	for i := range 500 {
		loads.Go(func() { r.expect(fmt.Sprint("key ", i), fmt.Sprint("key ", i)) })
	}
	loads.Wait()
}
