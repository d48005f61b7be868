package grants

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"
)

// ReadFile implements [hostcall.Host]. A directory reads as a missing file.
func (h *Host) ReadFile(ctx context.Context, grant, name string) ([]byte, error) {
	start := time.Now()
	data, err := h.readFile(ctx, grant, name)
	target := grant + "/" + name
	if err := h.finish("read_file", target, start, err, func() string { return fmt.Sprintf("%d bytes", len(data)) }); err != nil {
		return nil, fmt.Errorf("read %q: %w", h.quote(target), err)
	}
	return data, nil
}

func (h *Host) readFile(ctx context.Context, grant, name string) ([]byte, error) {
	f, ok := h.folders[grant]
	if !ok {
		return nil, deny("no folder is granted as %[1]q; to permit it, add allow: {files: {%[1]s: FOLDER}}", h.quote(grant))
	}
	if err := h.reads.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer h.reads.Release(1)
	data, err := f.read(ctx, name, h.intake)
	switch {
	case errors.Is(err, errEscapes):
		return nil, deny(`"..", a leading slash or a symlink leads out of allow.files.%s; to read there, add allow: {files: {NAME: FOLDER}}`, grant)
	case errors.Is(err, errSpecial):
		return nil, deny("allow.files.%s grants regular files, and no grant opens a FIFO, socket or device", grant)
	}
	return data, err
}

func (f folder) read(ctx context.Context, name string, in *intake) ([]byte, error) {
	if name == "" {
		return nil, fs.ErrNotExist
	}
	file, info, err := f.open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if info.IsDir() {
		return nil, fs.ErrNotExist
	}
	return in.read(ctx, file, info.Size(), "the file")
}

// Mounts returns the granted folders by name, as read-only file systems that no
// name or symlink leads out of and that open only files and directories.
func (h *Host) Mounts() map[string]fs.FS {
	mounts := make(map[string]fs.FS, len(h.folders))
	for name, f := range h.folders {
		mounts[name] = f
	}
	return mounts
}
