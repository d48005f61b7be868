package sandbox

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tetratelabs/wazero"

	"github.com/ringfill/ringfill/loaders/internal/rewrite"
)

const howToBuild = "`ringfill build DIR`, or GOOS=wasip1 GOARCH=wasm go build"

// checkFormat names the files that people mistake for a module.
func checkFormat(wasm []byte) error {
	starts := func(prefixes ...string) bool {
		return slices.ContainsFunc(prefixes, func(p string) bool { return bytes.HasPrefix(wasm, []byte(p)) })
	}
	switch {
	case starts("\x00asm\x0d\x00\x01\x00"):
		return errors.New("this is a WebAssembly component (WASI preview 2), not a module: build it for WASI preview 1")
	case starts("\x00asm"):
		return nil
	case starts("\x7fELF", "MZ", "\xcf\xfa\xed\xfe", "\xca\xfe\xba\xbe"):
		return errors.New("this is a native executable, not a WebAssembly module: name it under `plugin:`, or build it with " + howToBuild)
	case starts("!<arch>"):
		return errors.New("this is a compiled Go package, not a program: a loader is a package main that calls sdk.Serve")
	}
	return errors.New("this is not a WebAssembly module: build one with " + howToBuild)
}

// checkKind refuses a sound module that was built for something else.
func checkKind(m *rewrite.Module, o Options) error {
	imports := func(module string) bool {
		return slices.ContainsFunc(m.Imports, func(i rewrite.Import) bool { return i.Module == module })
	}
	switch {
	case imports("gojs") || imports("go"):
		return errors.New("this module was built for a browser (GOOS=js): build it with " + howToBuild)
	case !slices.Contains(m.Functions, "_start"):
		return errors.New("this module is a library, with no _start function: build it as a WASI program, without -buildmode=c-shared")
	case o.SDK && !imports(mailboxModule):
		return errors.New("this WASI program does not use the Ringfill SDK: call sdk.Serve in its main, or name it under `command:`")
	case !o.SDK && imports(mailboxModule):
		return errors.New("this module uses the Ringfill SDK: name it under `wasm:`, not `command:`")
	case m.MinMemory > o.Memory:
		return fmt.Errorf("this module needs %s just to start, and its ceiling is %s: raise loader.memory", mebibytes(m.MinMemory), mebibytes(o.Memory))
	}
	return nil
}

func checkImports(r wazero.Runtime, imports []rewrite.Import) error {
	for _, i := range imports {
		if host := r.Module(i.Module); host == nil || host.ExportedFunctionDefinitions()[i.Name] == nil {
			return fmt.Errorf("this module imports %.64q from %.64q, which the host does not provide: build it for WASI preview 1 alone", i.Name, i.Module)
		}
	}
	return nil
}

func damaged(cause error) error {
	return fmt.Errorf("this module is damaged or unsupported (%s): build or copy it again", firstLine(cause))
}

func firstLine(err error) string {
	line, _, _ := strings.Cut(err.Error(), "\n")
	return fmt.Sprintf("%.300s", line)
}

func mebibytes(n int64) string { return fmt.Sprintf("%.4g MiB", float64(n)/(1<<20)) }
