// Package scaffold writes a new loader project: a Go module with a loader, its
// test, a config, and a copy of the SDK, which no module proxy has.
package scaffold

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Write creates a project of the given kind, "wasm" or "plugin", in dir. It
// changes no existing file, and leaves nothing behind if it fails. The note,
// if any, is a sentence that the author should read.
func Write(dir, kind, version string) (note string, err error) {
	abs, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	p := project{
		Module: modulePath(filepath.Base(abs)), Kind: kind, Version: version,
		SDKModule: sdkModule, SDKDir: sdkDir,
	}
	if workspace := os.Getenv("GOWORK"); workspace != "" && workspace != "off" && workspace != "auto" {
		note = "GOWORK is set, so run `go work use .` in the project, or set GOWORK=off."
	} else if workspace := enclosingWorkspace(abs); workspace != "" {
		p.ownWorkspace = true
		note = "It has a go.work of its own, because " + workspace + " does not list it."
	}
	files, err := p.files()
	if err != nil {
		return "", err
	}
	if err := checkVacant(dir, files); err != nil {
		return "", err
	}
	if err := create(dir, files); err != nil {
		return "", fmt.Errorf("cannot create the project: %w", err)
	}
	return note, nil
}

// enclosingWorkspace returns the go.work that Go would use in dir, or "".
func enclosingWorkspace(dir string) string {
	for ; ; dir = filepath.Dir(dir) {
		file := filepath.Join(dir, "go.work")
		if _, err := os.Stat(file); err == nil {
			return file
		}
		if dir == filepath.Dir(dir) {
			return ""
		}
	}
}

// checkVacant refuses a folder that has one of the files, or Go source that
// would become part of the loader's package.
func checkVacant(dir string, files map[string][]byte) error {
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return fmt.Errorf("%s already exists and is a file; choose another name", dir)
	}
	names := slices.Sorted(maps.Keys(files))
	entries, _ := os.ReadDir(dir) // a folder that is not there yet has none
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), ".go") {
			names = slices.Insert(names, 0, entry.Name())
		}
	}
	for _, name := range names {
		file := filepath.Join(dir, name)
		if _, err := os.Lstat(file); err == nil {
			return fmt.Errorf("%s already exists, so nothing was written; choose a new or empty folder", file)
		}
	}
	return nil
}

// A creation remembers what it has made, in order, so that it can be undone.
type creation []string

func create(dir string, files map[string][]byte) error {
	var made creation
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if err := made.file(filepath.Join(dir, name), files[name]); err != nil {
			for _, path := range slices.Backward(made) {
				_ = os.Remove(path) // the first error is the one to report
			}
			return err
		}
	}
	return nil
}

func (c *creation) file(path string, data []byte) error {
	if err := c.folder(filepath.Dir(path)); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	*c = append(*c, path)
	_, err = f.Write(data)
	return errors.Join(err, f.Close())
}

func (c *creation) folder(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || path == filepath.Dir(path) {
		return err
	}
	if err := c.folder(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o777); err != nil {
		return err
	}
	*c = append(*c, path)
	return nil
}
