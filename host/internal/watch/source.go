package watch

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// listFormat prints the folder, the go.mod and the embedded files of each package
// that lies neither in Go itself nor in the module cache.
const listFormat = `{{if and .Module .Dir}}{{if or .Module.Main (and .Module.Replace (not .Module.Replace.Version))}}` +
	`package {{.Dir}}
file {{.Module.GoMod}}
{{$dir := .Dir}}{{range .EmbedFiles}}file {{$dir}}/{{.}}
{{end}}{{end}}{{end}}`

// AddCode adds a loader's code: a built file, or a Go package folder with all the
// local source that it is built from. wasm selects the platform of the build.
func (t *Targets) AddCode(ctx context.Context, path string, wasm bool) {
	t.Packages = append(t.Packages, path) // it may become a folder
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		t.Files = append(t.Files, path)
		return
	}
	list := exec.CommandContext(ctx, "go", "list", "-e", "-deps", "-buildvcs=false", "-f", listFormat, ".")
	list.Dir = path
	if wasm {
		list.Env = append(list.Environ(), "GOOS=wasip1", "GOARCH=wasm")
	}
	out, _ := list.Output() // if it fails so does the build, which says why
	for line := range strings.Lines(string(out)) {
		switch kind, name, _ := strings.Cut(strings.TrimRight(line, "\r\n"), " "); kind {
		case "package":
			t.Packages = append(t.Packages, name)
		case "file":
			t.Files = append(t.Files, filepath.FromSlash(name))
		}
	}
}
