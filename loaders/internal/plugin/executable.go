package plugin

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
)

// An executable is the host's own copy of a plugin's code. Every start runs the
// bytes that were checked when the loader was opened, whatever has become of
// the configured file. The copy is an open file with no name, so it takes no
// memory, and no way of dying leaves it behind.
type executable struct {
	name   string
	file   *os.File
	size   int64
	digest [sha256.Size]byte
}

// keep copies code into the first of the folders that takes it.
func keep(name string, code []byte, folders []string) (*executable, error) {
	name = filepath.Base(name)
	if runtime.GOOS == "windows" && !strings.EqualFold(filepath.Ext(name), ".exe") {
		name += ".exe"
	}
	e := &executable{name: name, size: int64(len(code)), digest: sha256.Sum256(code)}
	var err error
	for _, folder := range folders {
		if e.file, err = os.CreateTemp(folder, "ringfill-plugin-"); err != nil {
			continue
		}
		_ = os.Remove(e.file.Name()) // Windows refuses while it is open; close tries again
		if _, err = e.file.Write(code); err == nil {
			return e, nil
		}
		e.close()
	}
	return nil, fmt.Errorf("cannot keep a private copy: %w; set TMPDIR to a writable folder", err)
}

// install writes the code into dir for one start, and checks it on the way.
func (e *executable) install(dir string) (path string, err error) {
	path = filepath.Join(dir, e.name)
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o500)
	if err != nil {
		return "", fmt.Errorf("%w; %w", err, errFolder)
	}
	hash := sha256.New()
	_, err = io.Copy(io.MultiWriter(f, hash), io.NewSectionReader(e.file, 0, e.size))
	if err := errors.Join(err, f.Close()); err != nil {
		return "", fmt.Errorf("%w; %w", err, errFolder)
	}
	if [sha256.Size]byte(hash.Sum(nil)) != e.digest {
		return "", errors.New("the host's copy of the executable no longer has its sha256; restart the node")
	}
	return path, nil
}

func (e *executable) close() {
	_ = e.file.Close()
	if runtime.GOOS == "windows" {
		_ = os.Remove(e.file.Name())
	}
}
