package house

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ringfill/ringfill/internal/testkit"
)

const module = "github.com/ringfill/ringfill"

// A pkg is what go list says of a package.
type pkg struct {
	ImportPath, Name, Doc, Export string
	Imports, Deps                 []string
}

// path is the import path within the module.
func (p pkg) path() string { return strings.TrimPrefix(strings.TrimPrefix(p.ImportPath, module), "/") }

func list(t *testing.T, env []string, args ...string) (pkgs []pkg) {
	t.Helper()
	walk(t, ".go") // so that go test does not reuse a result after a change
	cmd := exec.Command("go", append([]string{"list", "-json=ImportPath,Name,Doc,Export,Imports,Deps"}, args...)...)
	cmd.Dir, cmd.Env, cmd.Stderr = testkit.Root(t), append(os.Environ(), env...), t.Output()
	out, err := cmd.Output()
	for stream := json.NewDecoder(bytes.NewReader(out)); err == nil && stream.More(); {
		pkgs = append(pkgs, pkg{})
		err = stream.Decode(&pkgs[len(pkgs)-1])
	}
	if err != nil || len(pkgs) == 0 {
		t.Fatalf("go list gave %d packages: %v", len(pkgs), err)
	}
	return pkgs
}

// walk returns the repository's files that have the extension ext.
func walk(t *testing.T, ext string) (files []string) {
	t.Helper()
	err := filepath.WalkDir(testkit.Root(t), func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Name() == ".git" && d.IsDir() {
			return filepath.SkipDir
		}
		if filepath.Ext(path) == ext {
			files = append(files, path)
		}
		return err
	})
	if err != nil || len(files) == 0 {
		t.Fatalf("found %d %s files: %v", len(files), ext, err)
	}
	return files
}

// layer is the top folder of a package, or under internal/ the one below.
func layer(path string) string {
	parts := strings.Split(path, "/")
	if parts[0] == "internal" {
		return "internal/" + parts[1]
	}
	return parts[0]
}

func TestImports(t *testing.T) {
	// The table of docs/architecture.md. A layer may also import itself.
	mayImport := map[string][]string{
		"":         nil,
		"ring":     nil,
		"cache":    nil,
		"proto":    nil,
		"peerhttp": {"cache", "ring", "internal/directio"},
		"sdk":      {"internal/wire", "internal/hostcall", "internal/pluginrpc"},
		"loaders":  {"cache", "sdk", "internal/wire", "internal/hostcall", "internal/pluginrpc", "internal/redact"},
		"host":     {"cache", "ring", "peerhttp", "loaders", "internal/config", "internal/directio", "internal/redact", "internal/status"},
		"cmd":      {"host", "loaders", "internal/config", "internal/console", "internal/scaffold", "internal/status"},
		"drill":    {"sdk", "internal/status"},
		"examples": {"sdk"},

		"internal/hostcall":  nil,
		"internal/wire":      {"internal/hostcall"},
		"internal/pluginrpc": {"internal/wire"},
		"internal/redact":    nil,
		"internal/directio":  nil,
		"internal/status":    nil,
		"internal/console":   nil,
		"internal/config":    {"cache", "loaders"},
		"internal/scaffold":  {"", "internal/config"},
		"internal/testkit":   nil,
		"internal/dbtest":    {"internal/testkit"},
		"internal/house":     nil,
	}
	for _, p := range list(t, nil, "./...") {
		allowed, known := mayImport[layer(p.path())]
		if !known {
			t.Errorf("%s is in no layer", p.path())
		}
		for _, imported := range p.Imports {
			if !strings.HasPrefix(imported, module) {
				continue
			}
			if to := layer(pkg{ImportPath: imported}.path()); to != layer(p.path()) && !slices.Contains(allowed, to) {
				t.Errorf("%s may not import %s", p.path(), imported)
			}
		}
		if p.Doc == "" && !strings.HasSuffix(p.Name, "pb") {
			t.Errorf("%s has no doc comment", p.path())
		}
	}
}

// Each of these adds megabytes to every wasm loader, and seconds to its compile.
func TestTheWasmSDKStaysLight(t *testing.T) {
	for _, dep := range list(t, []string{"GOOS=wasip1", "GOARCH=wasm"}, "./sdk")[0].Deps {
		if dep == "net/http" || strings.HasPrefix(dep, "google.golang.org/grpc") || strings.Contains(dep, "protobuf/reflect") {
			t.Errorf("the SDK's wasm build links %s", dep)
		}
	}
}

func TestLinksInDocs(t *testing.T) {
	link, heading := regexp.MustCompile(`\]\(([^)\s:]+)\)`), regexp.MustCompile(`(?m)^#+ (.*)$`)
	code, punctuation := regexp.MustCompile("(?s)```.*?```"), regexp.MustCompile(`[^\w\- ]`)
	for _, doc := range walk(t, ".md") {
		text, err := os.ReadFile(doc)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range link.FindAllSubmatch(code.ReplaceAll(text, nil), -1) {
			file, anchor, _ := strings.Cut(string(match[1]), "#")
			target := doc
			if file != "" {
				target = filepath.Join(filepath.Dir(doc), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", doc, err)
			} else if anchor != "" {
				page, _ := os.ReadFile(target)
				if !slices.ContainsFunc(heading.FindAllSubmatch(page, -1), func(h [][]byte) bool {
					return strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(string(h[1])), ""), " ", "-") == anchor
				}) {
					t.Errorf("%s: no heading for %s", doc, match[1])
				}
			}
		}
	}
}
