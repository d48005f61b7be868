package house

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add new exported names to testdata/api.txt")

// TestExportedAPI compares what users can name with testdata/api.txt. A line
// that goes missing breaks their programs. A new line is a new promise: record
// it with go test ./internal/house -update.
func TestExportedAPI(t *testing.T) {
	const golden = "testdata/api.txt"
	text, err := os.ReadFile(golden)
	if err != nil {
		t.Fatal(err)
	}
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	now := exportedAPI(t)
	for _, line := range promised {
		if !slices.Contains(now, line) {
			t.Errorf("broken: %s", line)
		}
	}
	if *update && !t.Failed() {
		if err := os.WriteFile(golden, []byte(strings.Join(now, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, line := range now {
		if !slices.Contains(promised, line) {
			t.Errorf("not recorded: %s", line)
		}
	}
}

func exportedAPI(t *testing.T) (lines []string) {
	var public []string
	for _, p := range list(t, nil, "./...") {
		if p.Name != "main" && !slices.Contains(strings.Split(p.path(), "/"), "internal") {
			public = append(public, p.ImportPath)
		}
	}
	exports := make(map[string]string)
	for _, p := range list(t, nil, append([]string{"-export"}, public...)...) {
		exports[p.ImportPath] = p.Export
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	for _, path := range public {
		p, err := compiled.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range p.Scope().Names() {
			if object := p.Scope().Lookup(name); object.Exported() {
				for _, line := range describe(object) {
					lines = append(lines, p.Name()+"."+name+line)
				}
			}
		}
	}
	return lines
}

// describe gives a line for an object, and one for each of its fields and methods.
func describe(object types.Object) (lines []string) {
	switch object := object.(type) {
	case *types.Const:
		return []string{fmt.Sprintf(" const %s = %s", spell(object.Type()), object.Val().ExactString())}
	case *types.Var:
		return []string{" var " + spell(object.Type())}
	case *types.Func:
		return []string{" " + spell(object.Type())}
	}
	// An interface is one line: a method more breaks those who implement it.
	shape, isStruct := object.Type().Underlying().(*types.Struct)
	if !isStruct {
		lines = []string{" type " + spell(object.Type().Underlying())}
	} else {
		lines = []string{" type struct"}
		for field := range shape.Fields() {
			if field.Exported() {
				lines = append(lines, "."+field.Name()+" "+spell(field.Type()))
			}
		}
	}
	for method := range types.NewMethodSet(types.NewPointer(object.Type())).Methods() {
		if method.Obj().Exported() {
			lines = append(lines, "."+method.Obj().Name()+" method "+spell(method.Type()))
		}
	}
	return lines
}

// spell writes a type, leaving out a function's parameter names.
func spell(t types.Type) string {
	if f, ok := t.(*types.Signature); ok && f.TypeParams() == nil {
		unnamed := func(tuple *types.Tuple) *types.Tuple {
			var vars []*types.Var
			for v := range tuple.Variables() {
				vars = append(vars, types.NewParam(token.NoPos, nil, "", v.Type()))
			}
			return types.NewTuple(vars...)
		}
		t = types.NewSignatureType(nil, nil, nil, unnamed(f.Params()), unnamed(f.Results()), f.Variadic())
	}
	return types.TypeString(t, (*types.Package).Name)
}
