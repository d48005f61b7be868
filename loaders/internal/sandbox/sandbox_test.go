package sandbox

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func sized(parts ...string) string {
	joined := strings.Join(parts, "")
	return string(binary.AppendUvarint(nil, uint64(len(joined)))) + joined
}

// program assembles a module with one import, function 0, which takes the
// given number of i32s and returns one, and whose _start is the given code.
func program(module, name string, params byte, code string) []byte {
	return []byte("\x00asm\x01\x00\x00\x00" +
		"\x01" + sized("\x02\x60", sized(strings.Repeat("\x7f", int(params))), "\x01\x7f\x60\x00\x00") +
		"\x02" + sized("\x01", sized(module), sized(name), "\x00\x00") +
		"\x03" + sized("\x01\x01") +
		"\x05" + sized("\x01\x00\x20") + // 2 MiB of memory
		"\x07" + sized("\x01", sized("_start"), "\x00\x01") +
		"\x0a" + sized("\x01", sized("\x00", code, "\x0b")))
}

const wasi = "wasi_snapshot_preview1"

func plain(code string) []byte { return program(wasi, "sched_yield", 0, code) }

func options() Options { return Options{Memory: 4 << 20, Logger: slog.New(slog.DiscardHandler)} }

func run(ctx context.Context, t *testing.T, wasm []byte, o Options) error {
	t.Helper()
	m, err := Compile(t.Context(), wasm, o)
	if err != nil {
		t.Fatal(err)
	}
	defer m.Close()
	in := m.NewInstance()
	err = in.Run(ctx, Program{})
	if in.Memory() != 0 || m.governor.longRuns.Load() != 0 || len(m.governor.turns) != 0 {
		t.Errorf("the instance still holds %d bytes, or its turn on a processor", in.Memory())
	}
	return err
}

func TestWrongFilesGetOneLineOfAdvice(t *testing.T) {
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	native, err := os.ReadFile(self)
	if err != nil {
		t.Fatal(err)
	}
	sdk, small := options(), options()
	sdk.SDK, small.Memory = true, 1<<20
	for _, c := range []struct {
		wasm    []byte
		options Options
		want    string
	}{
		{nil, sdk, "not a WebAssembly module"},
		{native, sdk, "`plugin:`"},
		{[]byte("\x00asm\x0d\x00\x01\x00"), sdk, "preview 1"},
		{program("gojs", "debug", 1, ""), sdk, "GOOS=js"},
		{plain(""), sdk, "`command:`"},
		{program("ringfill", "recv", 2, ""), options(), "`wasm:`"},
		{bytes.Replace(plain(""), []byte("_start"), []byte("_other"), 1), options(), "no _start"},
		{program("env", "socket", 1, ""), options(), `imports "socket" from "env"`},
		{plain(""), small, "raise loader.memory"},
		{plain("")[:30], options(), "damaged"},
		{plain("\x6a"), options(), "damaged"}, // well formed, but adds nothing to nothing
	} {
		_, err := Compile(t.Context(), c.wasm, c.options)
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("error = %v, want one line with %s", err, c.want)
		}
	}
}

func TestContextStopsAGuestAnywhere(t *testing.T) {
	const loop, again, call, zero, mebibyte = "\x03\x40", "\x0c\x00\x0b", "\x10\x00\x1a", "\x41\x00", "\x41\x80\x80\xc0\x00"
	for name, wasm := range map[string][]byte{
		"loop":       plain(loop + again),
		"randomness": program(wasi, "random_get", 2, loop+zero+mebibyte+call+again),
		"sleep": program(wasi, "poll_oneoff", 4,
			"\x41\x18\x42\x7f\x37\x00\x00"+ // the longest timeout there is
				zero+mebibyte+"\x41\x01\x41\x30"+call),
	} {
		cause := errors.New("time is up")
		ctx, cancel := context.WithTimeoutCause(t.Context(), 20*time.Millisecond, cause)
		if err := run(ctx, t, wasm, options()); !errors.Is(err, cause) {
			t.Errorf("%s: ended with %v", name, err)
		}
		cancel()
	}
}

func TestCeilings(t *testing.T) {
	const trapIfFailed = "\x41\x7f\x46\x04\x40\x00\x0b"
	for _, c := range []struct {
		wasm []byte
		trap string
	}{
		{plain("\x41\x20\x40\x00" + trapIfFailed), ""}, // grows to 4 MiB exactly
		{plain("\x41\x21\x40\x00" + trapIfFailed), "unreachable"},
		{plain("\x10\x01"), "stack overflow"},
		{program(wasi, "fd_renumber", 2, "\x41\x01\x41\x80\x80\x80\x80\x04\x10\x00\x41\x3a\x47\x04\x40\x00\x0b"), ""}, // traps unless refused
	} {
		var trap *TrapError
		err := run(t.Context(), t, c.wasm, options())
		if (err == nil) != (c.trap == "") || err != nil && (!errors.As(err, &trap) || !strings.HasPrefix(trap.Reason, c.trap)) {
			t.Errorf("ended with %v, want trap %q", err, c.trap)
		}
	}
}

func TestRunawaysShareAllProcessorsButOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := &governor{turns: make(chan struct{}, 1), processors: 2}
		first, second := &meter{governor: g}, &meter{governor: g}
		for _, m := range []*meter{first, second} {
			m.worked.Store(int64(runaway - 1))
			m.yield(t.Context()) // two may run side by side so far
			m.worked.Add(1)
		}
		first.yield(t.Context())
		running := make(chan struct{}, 1)
		go func() {
			second.yield(t.Context())
			running <- struct{}{}
		}()
		if synctest.Wait(); len(running) != 0 {
			t.Error("two runaways run at once on two processors")
		}
		first.listen()
		<-running
	})
}

func TestCompileCache(t *testing.T) {
	var log bytes.Buffer
	o := options()
	o.Logger = slog.New(slog.NewTextHandler(&log, nil))
	start := func(wantWarning bool) {
		t.Helper()
		log.Reset()
		if err := run(t.Context(), t, plain(""), o); err != nil || (log.Len() > 0) != wantWarning {
			t.Fatalf("ended with %v, and logged %q", err, &log)
		}
	}
	o.CacheDir = filepath.Join(t.TempDir(), "not", "there")
	start(false)
	root := filepath.Join(o.CacheDir, "compiled")
	sums, _ := filepath.Glob(filepath.Join(root, "*", "*", "*"+sumSuffix))
	if len(sums) != 1 {
		t.Fatalf("the cache holds %q", sums)
	}
	entry := strings.TrimSuffix(sums[0], sumSuffix)
	written, _ := os.Stat(entry)
	good, _ := os.ReadFile(entry)

	start(false)
	if now, _ := os.Stat(entry); !os.SameFile(written, now) || !now.ModTime().Equal(written.ModTime()) {
		t.Error("a warm start compiled again")
	}

	// wazero does not check the table of offsets that lies in the first 64 bytes.
	for at := 0; at < 64; at += 4 {
		damaged := slices.Clone(good)
		damaged[at] ^= 0x55
		if err := os.WriteFile(entry, damaged, 0o600); err != nil {
			t.Fatal(err)
		}
		start(false)
		if now, _ := os.ReadFile(entry); !bytes.Equal(now, good) {
			t.Fatalf("damage at byte %d was not repaired", at)
		}
	}

	if runtime.GOOS != "windows" {
		if err := os.Chmod(root, 0o777); err != nil {
			t.Fatal(err)
		}
		start(true)

		o.CacheDir = t.TempDir()
		if err := os.Mkdir(filepath.Join(o.CacheDir, "compiled"), 0o500); err != nil {
			t.Fatal(err)
		}
		start(os.Geteuid() != 0) // nothing is read-only to root
	}
	o.CacheDir = entry // a file, in which nobody can make a folder
	start(true)
}

func TestPruneKeepsTheLatest(t *testing.T) {
	root := t.TempDir()
	for age, name := range []string{"new", "middle", "old"} {
		dir, used := filepath.Join(root, name), time.Now().Add(-time.Duration(age)*time.Hour)
		if err := errors.Join(os.Mkdir(dir, 0o700), os.WriteFile(filepath.Join(dir, "code"), make([]byte, 100), 0o600), os.Chtimes(dir, used, used)); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct{ limit, want int64 }{{300, 3}, {299, 2}, {1, 1}} {
		prune(root, c.limit)
		if left, _ := os.ReadDir(root); int64(len(left)) != c.want || !slices.ContainsFunc(left, func(e os.DirEntry) bool { return e.Name() == "new" }) {
			t.Errorf("under a limit of %d there is %v", c.limit, left)
		}
	}
}
