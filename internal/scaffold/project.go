package scaffold

import (
	"bytes"
	"embed"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
	"text/template"

	"github.com/ringfill/ringfill"
	"github.com/ringfill/ringfill/internal/config"
)

//go:embed template
var templates embed.FS

const (
	sdkModule = "github.com/ringfill/ringfill"
	sdkDir    = "third_party/ringfill"
)

// dependencies lists the modules whose packages the SDK is built from, on any
// platform. Their versions come from Ringfill's own go.mod.
func dependencies() []string {
	return []string{
		"github.com/fatih/color",
		"github.com/golang/protobuf",
		"github.com/hashicorp/go-hclog",
		"github.com/hashicorp/go-plugin",
		"github.com/hashicorp/yamux",
		"github.com/mattn/go-colorable",
		"github.com/mattn/go-isatty",
		"github.com/oklog/run",
		"golang.org/x/net",
		"golang.org/x/sys",
		"golang.org/x/text",
		"google.golang.org/genproto/googleapis/rpc",
		"google.golang.org/grpc",
		"google.golang.org/protobuf",
	}
}

// A project holds what the templates refer to.
type project struct {
	Module, Kind, Version string
	SDKModule, SDKDir     string
	Go                    string   // the go line of go.mod
	Requires              []string // "path version"
	ownWorkspace          bool
}

// files returns the project's contents by slash-separated name.
func (p project) files() (map[string][]byte, error) {
	files := map[string][]byte{}
	source := ringfill.SDKSource()
	err := fs.WalkDir(source, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !strings.HasSuffix(name, "_test.go") {
			files[path.Join(sdkDir, name)], err = fs.ReadFile(source, name)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	p.readGoMod(string(files[sdkDir+"/go.mod"]))
	// Ringfill's own sums cover every module that the project can need.
	files["go.sum"] = files[sdkDir+"/go.sum"]
	delete(files, sdkDir+"/go.sum")
	if files[sdkDir+"/ringfill.schema.json"], err = config.Schema(); err != nil {
		return nil, err
	}

	rendered := map[string]string{
		"main.go": "main.go", "main_test.go": "main_test.go", "ringfill.yaml": "ringfill.yaml",
		"go.mod": "go.mod", sdkDir + "/go.mod": "sdk.mod", ".gitignore": "gitignore",
	}
	if p.ownWorkspace {
		rendered["go.work"] = "go.work"
	}
	parsed, err := template.ParseFS(templates, "template/*")
	if err != nil {
		return nil, err
	}
	for name, from := range rendered {
		var out bytes.Buffer
		if err := parsed.ExecuteTemplate(&out, from+".tmpl", p); err != nil {
			return nil, err
		}
		files[name] = out.Bytes()
	}
	return files, nil
}

// readGoMod takes the Go version and the dependencies' versions from goMod.
func (p *project) readGoMod(goMod string) {
	for line := range strings.Lines(goMod) {
		switch words := strings.Fields(strings.TrimPrefix(line, "require ")); {
		case len(words) < 2:
		case words[0] == "go":
			p.Go = words[1]
		case slices.Contains(dependencies(), words[0]):
			p.Requires = append(p.Requires, words[0]+" "+words[1])
		}
	}
	slices.Sort(p.Requires)
}

var notInModulePath = regexp.MustCompile(`[^a-z0-9]+`)

// modulePath makes a valid path of any folder's name. The suffix keeps it clear
// of the names that Go reserves, such as "v2", "internal" and "con".
func modulePath(folder string) string {
	name := strings.Trim(notInModulePath.ReplaceAllString(strings.ToLower(folder), "-"), "-")
	if !strings.HasSuffix(name, "loader") {
		name = strings.TrimPrefix(name+"-loader", "-")
	}
	return "example.com/" + name
}
