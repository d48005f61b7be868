//go:build unix

package stock

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestFileLoader(t *testing.T) {
	top := t.TempDir()
	dir := filepath.Join(top, "public")
	must(t, os.MkdirAll(dir+"/v1/css", 0o755))
	for _, name := range []string{"../secret", "index.HTML", "a b+c", "v1/css/site.css", "v1/x.json"} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(name), 0o644))
	}
	for link, target := range map[string]string{"latest": "v1", "v1/css/up": "..", "out": "../secret", "dangling": "absent"} {
		must(t, os.Symlink(target, filepath.Join(dir, link)))
	}
	must(t, syscall.Mkfifo(dir+"/fifo", 0o644))
	b := open(t, File(dir))

	wantValue(t, b, "index.HTML", "index.HTML", "text/html; charset=utf-8")
	wantValue(t, b, "a b+c", "a b+c", typeBytes)
	wantValue(t, b, "latest/x.json", "v1/x.json", typeJSON)
	wantNotFound(t, b, "absent", "v1", ".", "..", "../secret", "/index.HTML", "./index.HTML", "v1//x.json", "v1/../index.HTML",
		"out", "fifo", "dangling", "\xff", "\x00")
	wantKeys(t, b, "a b+c", "index.HTML", "latest/css/site.css", "latest/x.json", "v1/css/site.css", "v1/x.json")
	if can := b.Abilities(); can.Store || !can.List {
		t.Errorf("abilities: %+v", can)
	}

	// A folder that has gone must not pass for an empty one.
	must(t, os.RemoveAll(dir))
	wantError(t, b.ListKeys(t.Context(), nil), "cannot be opened")
	_, err := tryOpen(t, File(dir), nil)
	wantError(t, err, "does not exist")
}
