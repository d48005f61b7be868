package main

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
)

func runIn(t *testing.T, dir string, command ...string) string {
	t.Helper()
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", command, err, out)
	}
	return string(out)
}

func TestPackagesForThisMachineWork(t *testing.T) {
	if _, err := exec.LookPath("dpkg-deb"); err != nil || runtime.GOOS != "linux" {
		t.Skip("needs Linux with dpkg-deb")
	}
	r := &release{version: "v1.2.3", out: t.TempDir(), maintainer: "Test <test@example.invalid>"}
	if err := r.run([]string{"linux/" + runtime.GOARCH}); err != nil {
		t.Fatal(err)
	}
	base := "ringfill_1.2.3_linux_" + runtime.GOARCH
	runIn(t, r.out, "sha256sum", "--check", "--strict", "SHA256SUMS")
	runIn(t, r.out, "tar", "-xzf", base+".tar.gz")
	runIn(t, r.out, "dpkg-deb", "--extract", base+".deb", "deb")

	for dir, program := range map[string]string{base: "./ringfill", "deb/etc/ringfill": "../../usr/bin/ringfill"} {
		dir = filepath.Join(r.out, dir)
		if got := runIn(t, dir, program, "version"); !strings.HasPrefix(got, "ringfill v1.2.3 ") {
			t.Errorf("%s: the version is %q", dir, got)
		}
		if got := runIn(t, dir, program, "try", "pages", "hello.txt"); !strings.Contains(got, "Hello from Ringfill.") {
			t.Errorf("%s: try printed %q", dir, got)
		}
	}
}

func TestZipHoldsTheTree(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(filepath.Join(dir, "top", "public"), os.DirFS("../public")); err != nil {
		t.Fatal(err)
	}
	var packed bytes.Buffer
	if err := (&release{time: time.Now()}).writeZip(&packed, dir); err != nil {
		t.Fatal(err)
	}
	archive, err := zip.NewReader(bytes.NewReader(packed.Bytes()), int64(packed.Len()))
	if err != nil {
		t.Fatal(err)
	}
	if got, err := fs.ReadFile(archive, "top/public/hello.txt"); err != nil || string(got) != "Hello from Ringfill.\n" {
		t.Errorf("got %q, %v", got, err)
	}
}
