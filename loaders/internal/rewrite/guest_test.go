package rewrite_test

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/imports/wasi_snapshot_preview1"

	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/loaders/internal/sandbox"
)

const jsonWork = "testdata/jsonwork"

func jsonModule(tb testing.TB) []byte {
	module, err := os.ReadFile(testkit.Build(tb, jsonWork, true))
	if err != nil {
		tb.Fatal(err)
	}
	return module
}

// sandboxed returns a function that runs the rewritten module under a deadline.
func sandboxed(tb testing.TB) func(rounds int, stdout io.Writer) {
	m, err := sandbox.Compile(tb.Context(), jsonModule(tb), sandbox.Options{Memory: 256 << 20, CacheDir: testkit.CacheDir(tb), Logger: slog.Default()})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(m.Close)
	return func(rounds int, stdout io.Writer) {
		ctx, cancel := context.WithTimeout(tb.Context(), time.Hour)
		defer cancel()
		if err := m.NewInstance().Run(ctx, sandbox.Program{Args: []string{"jsonwork", strconv.Itoa(rounds)}, Stdout: stdout}); err != nil {
			tb.Fatal(err)
		}
	}
}

func TestRewrittenGoProgramPrintsWhatTheNativeOneDoes(t *testing.T) {
	const rounds = 100 // enough for the guest's collector to run
	want, err := exec.Command(testkit.Build(t, jsonWork, false), strconv.Itoa(rounds)).Output()
	if err != nil {
		t.Fatal(err)
	}
	var got bytes.Buffer
	sandboxed(t)(rounds, &got)
	if got.String() != string(want) {
		t.Errorf("the guest printed %q, and the native program %q", &got, want)
	}
}

// BenchmarkGuestJSON is the price of deadlines: one JSON round trip of 11 KB
// with none, with ours, and with wazero's.
func BenchmarkGuestJSON(b *testing.B) {
	unmodified := func(tb testing.TB, config wazero.RuntimeConfig) func(int, io.Writer) {
		ctx := tb.Context()
		r := wazero.NewRuntimeWithConfig(ctx, config)
		tb.Cleanup(func() { r.Close(ctx) })
		wasi_snapshot_preview1.MustInstantiate(ctx, r)
		compiled, err := r.CompileModule(ctx, jsonModule(tb))
		if err != nil {
			tb.Fatal(err)
		}
		return func(rounds int, stdout io.Writer) {
			config := wazero.NewModuleConfig().WithArgs("jsonwork", strconv.Itoa(rounds)).WithStdout(stdout).WithSysNanotime().WithSysWalltime()
			if _, err := r.InstantiateModule(ctx, compiled, config); err != nil {
				tb.Fatal(err)
			}
		}
	}
	for _, c := range []struct {
		name    string
		compile func() func(int, io.Writer)
	}{
		{"plain", func() func(int, io.Writer) { return unmodified(b, wazero.NewRuntimeConfig()) }},
		{"deadline", func() func(int, io.Writer) { return sandboxed(b) }},
		{"wazero-option", func() func(int, io.Writer) {
			return unmodified(b, wazero.NewRuntimeConfig().WithCloseOnContextDone(true))
		}},
	} {
		var run func(int, io.Writer)
		b.Run(c.name, func(b *testing.B) {
			if run == nil {
				run = c.compile()
				b.ResetTimer()
			}
			run(b.N, io.Discard)
		})
	}
}
