package grants

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// errEscapes reports a name that leads out of its folder.
var errEscapes = fmt.Errorf("leads out of the folder: %w", fs.ErrPermission)

// errSpecial reports a FIFO, socket or device.
var errSpecial = fmt.Errorf("not a regular file: %w", fs.ErrPermission)

// A folder is a granted directory as a read-only fs.FS. It opens its root anew
// for each file, so it follows a directory that is replaced by a rename or by a
// change of symlink.
type folder string

// CheckFolder reports at start-up what would make every read in dir fail.
func CheckFolder(dir string) error {
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("the folder %s does not exist; create it or correct the path", dir)
	case err != nil:
		return err
	case !info.IsDir():
		return fmt.Errorf("%s is a file; name the folder that holds it", dir)
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	return root.Close()
}

// Open implements fs.FS.
func (f folder) Open(name string) (fs.File, error) {
	if !ValidPath(name) {
		return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrInvalid}
	}
	file, _, err := f.open(name)
	if err != nil {
		// WASI knows the plain errors, not those that wrap them.
		if errors.Is(err, fs.ErrPermission) {
			err = fs.ErrPermission
		}
		return nil, &fs.PathError{Op: "open", Path: name, Err: err}
	}
	return readOnlyFile{file}, nil
}

// open opens a regular file or a directory below f.
func (f folder) open(name string) (*os.File, fs.FileInfo, error) {
	// The trailing dot fails at once if the folder has become a FIFO.
	root, err := os.OpenRoot(string(f) + string(filepath.Separator) + ".")
	if err != nil {
		// Not wrapped: a missing folder must not be taken for a missing file.
		return nil, nil, errors.New("the folder cannot be opened: " + err.Error())
	}
	defer root.Close()

	// Opening a device can itself have effects, so look first. The name may
	// change hands before the open, so do not block in it, and look again.
	if _, err := ordinary(root.Stat(name)); err != nil {
		return nil, nil, err
	}
	file, err := root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil, nil, fileError(err)
	}
	info, err := ordinary(file.Stat())
	if err != nil {
		file.Close()
		return nil, nil, err
	}
	return file, info, nil
}

// ordinary passes on the result of a Stat that found a file or a directory.
func ordinary(info fs.FileInfo, err error) (fs.FileInfo, error) {
	if err != nil {
		return nil, fileError(err)
	}
	if !info.Mode().IsRegular() && !info.IsDir() {
		return nil, errSpecial
	}
	return info, nil
}

// fileError reduces an error of os.Root to its cause.
func fileError(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR), errors.Is(err, syscall.ENAMETOOLONG),
		errors.Is(err, syscall.EINVAL), errors.Is(err, syscall.ELOOP), errors.Is(err, syscall.EILSEQ):
		return fs.ErrNotExist // no file has, or could have, this name
	case err.Error() == "path escapes from parent": // package os does not export it
		return errEscapes
	}
	return err
}

// readOnlyFile hides the methods of os.File that could change it, such as Chmod.
type readOnlyFile struct {
	readableFile
}

type readableFile interface {
	fs.ReadDirFile
	io.Seeker
	io.ReaderAt
}

// ValidPath is fs.ValidPath for names in any encoding, as Unix has them.
func ValidPath(name string) bool {
	return fs.ValidPath(strings.ToValidUTF8(name, "_"))
}
