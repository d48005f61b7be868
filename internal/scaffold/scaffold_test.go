package scaffold

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func write(t *testing.T, dir string) (note string) {
	t.Helper()
	note, err := Write(dir, "wasm", "v1.2.3")
	if err != nil {
		t.Fatal(err)
	}
	return note
}

func touch(t *testing.T, file, text string) {
	t.Helper()
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// modulesOf lists the outside modules that the project, its test and the whole
// SDK are built from. It fails if a package is missing or go.mod needs a change.
func modulesOf(t *testing.T, dir string, env ...string) []string {
	t.Helper()
	cmd := exec.Command("go", "list", "-mod=readonly", "-deps", "-test", "-f", "{{with .Module}}{{.Path}}{{end}}", ".", sdkModule+"/sdk/...")
	var stderr strings.Builder
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(cmd.Environ(), env...)
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go list with %v: %v\n%s\nIf the SDK has a new import, add it to source.go at the root, or to dependencies.", env, err, &stderr)
	}
	return slices.DeleteFunc(strings.Fields(string(out)), func(module string) bool {
		return module == sdkModule || strings.HasPrefix(module, "example.com/")
	})
}

func TestCarriesAllThatTheSDKImports(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "hello")
	write(t, dir)
	var used []string
	for _, platform := range []string{"linux/amd64", "darwin/arm64", "windows/amd64", "wasip1/wasm"} {
		goos, goarch, _ := strings.Cut(platform, "/")
		used = append(used, modulesOf(t, dir, "GOOS="+goos, "GOARCH="+goarch)...)
	}
	slices.Sort(used)
	if used = slices.Compact(used); !slices.Equal(used, dependencies()) {
		t.Errorf("the SDK is built from\n%q\nbut dependencies lists\n%q", used, dependencies())
	}
}

func TestInsideAWorkspace(t *testing.T) {
	t.Setenv("GOWORK", "")
	outer := t.TempDir()
	touch(t, filepath.Join(outer, "go.work"), "go 1.26.0\n")
	dir := filepath.Join(outer, "deep", "Zoë's loader (v2)")
	if note := write(t, dir); !strings.Contains(note, "go.work") {
		t.Errorf("the note is %q", note)
	}
	modulesOf(t, dir)
}

func TestModulePath(t *testing.T) {
	for folder, want := range map[string]string{
		"hello": "hello-loader", "My App.v2": "my-app-v2-loader", "con": "con-loader",
		"user_loader": "user-loader", "-x-": "x-loader", "缓存": "loader",
	} {
		if got := modulePath(folder); got != "example.com/"+want {
			t.Errorf("modulePath(%q) = %q, want it to end in %q", folder, got, want)
		}
	}
}

func TestOverwritesNothing(t *testing.T) {
	// A file named third_party is found only once writing has begun.
	for _, name := range []string{"ringfill.yaml", "other.go", "third_party"} {
		dir := t.TempDir()
		touch(t, filepath.Join(dir, name), "mine")
		if _, err := Write(dir, "wasm", "v1.2.3"); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("got %v, want an error that names %s", err, name)
		}
		entries, _ := os.ReadDir(dir)
		if data, _ := os.ReadFile(filepath.Join(dir, name)); len(entries) != 1 || string(data) != "mine" {
			t.Errorf("the folder now has %v, and %s holds %q", entries, name, data)
		}
	}
}
