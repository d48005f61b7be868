package command

import (
	"io/fs"
	"maps"
	"slices"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/experimental/sys"
	"github.com/tetratelabs/wazero/experimental/sysfs"
)

// maxOpenFiles is how many of the host's descriptors one instance may hold.
const maxOpenFiles = 32

// mount returns the file system of one instance. The folders themselves keep
// every name inside them; wazero's own read-only mounts do not.
func mount(folders map[string]fs.FS) wazero.FSConfig {
	config := wazero.NewFSConfig()
	open := new(int) // an instance has one thread
	for _, name := range slices.Sorted(maps.Keys(folders)) {
		config = config.(sysfs.FSConfig).WithSysFSMount(readOnly{&sysfs.AdaptFS{FS: folders[name]}, open}, "/"+name)
	}
	return config
}

// readOnly refuses to open a file for writing. The folder below could not be
// written anyway, but a program would hear of that late, or never.
type readOnly struct {
	sys.FS
	open *int
}

func (r readOnly) OpenFile(path string, flag sys.Oflag, perm fs.FileMode) (sys.File, sys.Errno) {
	if flag&(sys.O_WRONLY|sys.O_RDWR|sys.O_APPEND|sys.O_CREAT|sys.O_TRUNC) != 0 {
		return nil, sys.EROFS
	}
	if *r.open >= maxOpenFiles {
		return nil, sys.EAGAIN // wazero has no EMFILE
	}
	file, errno := r.FS.OpenFile(path, flag, perm)
	if errno != 0 {
		return nil, errno
	}
	*r.open++
	return &countedFile{file, r.open}, 0
}

type countedFile struct {
	sys.File
	open *int // nil once closed
}

func (f *countedFile) Close() sys.Errno {
	if f.open != nil {
		*f.open--
		f.open = nil
	}
	return f.File.Close()
}
