package main

import (
	"archive/tar"
	"archive/zip"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"
)

// eachFile visits the files below dir in name order. Their modes are fixed
// here, so that neither the umask nor the building platform shows in a package.
func eachFile(dir string, visit func(name string, mode fs.FileMode, data []byte) error) error {
	files := os.DirFS(dir)
	return fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := fs.ReadFile(files, name)
		if err != nil {
			return err
		}
		if strings.TrimSuffix(path.Base(name), ".exe") == "ringfill" {
			return visit(name, 0o755, data)
		}
		return visit(name, 0o644, data)
	})
}

func (r *release) writeTarball(w io.Writer, dir string) error {
	compressed := gzip.NewWriter(w)
	archive := tar.NewWriter(compressed)
	err := eachFile(dir, func(name string, mode fs.FileMode, data []byte) error {
		if err := archive.WriteHeader(&tar.Header{Name: name, Mode: int64(mode), Size: int64(len(data)), ModTime: r.time}); err != nil {
			return err
		}
		_, err := archive.Write(data)
		return err
	})
	return errors.Join(err, archive.Close(), compressed.Close())
}

func (r *release) writeZip(w io.Writer, dir string) error {
	archive := zip.NewWriter(w)
	err := eachFile(dir, func(name string, mode fs.FileMode, data []byte) error {
		header := &zip.FileHeader{Name: name, Method: zip.Deflate, Modified: r.time}
		header.SetMode(mode)
		file, err := archive.CreateHeader(header)
		if err == nil {
			_, err = file.Write(data)
		}
		return err
	})
	return errors.Join(err, archive.Close())
}
