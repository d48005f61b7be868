//go:build unix

package grants

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, content string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, []byte(content), 0o644))
}

func wantFile(t *testing.T, h *Host, name, want string) {
	t.Helper()
	if got, err := h.ReadFile(t.Context(), "data", name); err != nil || string(got) != want {
		t.Errorf("%q: got %q, %v", name, got, err)
	}
}

func TestReadFileStaysInItsFolder(t *testing.T) {
	top := t.TempDir()
	dir := filepath.Join(top, "data")
	write(t, top+"/secret", "secret")
	write(t, dir+"/sub/a", "a")
	write(t, dir+"/empty", "")
	must(t, os.Symlink("sub/a", dir+"/inside"))
	must(t, os.Symlink("../secret", dir+"/relative"))
	must(t, os.Symlink(top, dir+"/absolute"))
	must(t, os.Symlink("loop", dir+"/loop"))
	must(t, syscall.Mkfifo(dir+"/fifo", 0o644))
	h := newHost(t, Config{Files: map[string]string{"data": dir}})

	wantFile(t, h, "sub/a", "a")
	wantFile(t, h, "inside", "a")
	wantFile(t, h, "empty", "")
	for _, name := range []string{"../secret", "sub/../../secret", top + "/secret", "relative", "absolute/secret", "fifo"} {
		_, err := h.ReadFile(t.Context(), "data", name)
		wantDenied(t, err, "allow.files.data")
		if file, err := h.Mounts()["data"].Open(name); err == nil {
			file.Close()
			t.Errorf("the mount opened %q", name)
		}
	}
	for _, name := range []string{"absent", "", ".", "sub", "sub/a/b", "a\x00", "\xff", "loop", "fifo/x", strings.Repeat("n", 4096)} {
		if _, err := h.ReadFile(t.Context(), "data", name); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%.20q: %v", name, err)
		}
	}
	_, err := h.ReadFile(t.Context(), "assets", "a")
	wantDenied(t, err, "allow: {files: {assets: FOLDER}}")
}

func TestFileLimit(t *testing.T) {
	dir := t.TempDir()
	write(t, dir+"/fits", "1234")
	write(t, dir+"/huge", "")
	must(t, os.Truncate(dir+"/huge", 1<<30))
	h := newHost(t, Config{Files: map[string]string{"data": dir}, MaxBytes: 4})
	wantFile(t, h, "fits", "1234")
	_, err := h.ReadFile(t.Context(), "data", "huge")
	wantError(t, err, "over the limit of 4 bytes")
}

func TestReadsPastTheLimitWait(t *testing.T) {
	dir := t.TempDir()
	write(t, dir+"/a", "a")
	h := newHost(t, Config{Files: map[string]string{"data": dir}})
	must(t, h.reads.Acquire(t.Context(), maxReads-1))
	wantFile(t, h, "a", "a")
	must(t, h.reads.Acquire(t.Context(), 1))
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	if _, err := h.ReadFile(ctx, "data", "a"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestSwappedFolderKeepsWorking(t *testing.T) {
	top := t.TempDir()
	for _, version := range []string{"v1", "v2", "v3"} {
		write(t, filepath.Join(top, version, "a"), version)
	}
	must(t, os.Symlink("v1", top+"/current"))
	h := newHost(t, Config{Files: map[string]string{"data": top + "/current"}})
	wantFile(t, h, "a", "v1")

	must(t, os.Symlink("v2", top+"/next"))
	must(t, os.Rename(top+"/next", top+"/current"))
	wantFile(t, h, "a", "v2")

	must(t, os.RemoveAll(top+"/v2"))
	if _, err := h.ReadFile(t.Context(), "data", "a"); err == nil || errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing folder must fail, and not as a missing file: %v", err)
	}
	must(t, os.Rename(top+"/v3", top+"/v2"))
	wantFile(t, h, "a", "v3")
}

func TestMountIsAReadOnlyFS(t *testing.T) {
	dir := t.TempDir()
	write(t, dir+"/sub/a", "a")
	mount := newHost(t, Config{Files: map[string]string{"data": dir}}).Mounts()["data"]
	must(t, fstest.TestFS(mount, "sub/a"))
	file, err := mount.Open("sub/a")
	must(t, err)
	defer file.Close()
	_, writes := file.(io.Writer)
	if _, chmods := file.(interface{ Chmod(fs.FileMode) error }); writes || chmods {
		t.Error("a mounted file can be changed")
	}
}

func TestBadFolderStopsTheStart(t *testing.T) {
	dir := t.TempDir()
	write(t, dir+"/file", "")
	for name, want := range map[string]string{"absent": "does not exist", "file": "is a file"} {
		_, err := New(Config{Files: map[string]string{"data": filepath.Join(dir, name)}})
		wantError(t, err, want)
	}
}
