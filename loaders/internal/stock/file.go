package stock

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"mime"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/grants"
	"github.com/ringfill/ringfill/sdk"
)

const fileGrant = "file"

// File is a folder whose files are the values.
type File string

// Grant implements [Spec].
func (f File) Grant(cfg *grants.Config) error {
	if err := grants.CheckFolder(string(f)); err != nil {
		return fmt.Errorf("file: %w", err)
	}
	cfg.Files = with(cfg.Files, fileGrant, string(f))
	return nil
}

// Open implements [Spec].
func (File) Open(_ context.Context, host *grants.Host, env backend.Env) (backend.Backend, error) {
	return InProcess(fileLoader{host.Mounts()[fileGrant]}, env), nil
}

type fileLoader struct {
	folder fs.FS // for listing, which is not a host call
}

func (fileLoader) Load(ctx context.Context, key string) (sdk.Value, error) {
	// A file has one key. If "a//b" or "./a/b" read it too, a DELETE of "a/b"
	// would leave those copies in the cache.
	if !grants.ValidPath(key) || filepath.Separator != '/' && strings.ContainsAny(key, `\:`) {
		return sdk.Value{}, sdk.ErrNotFound
	}
	data, err := sdk.ReadFile(ctx, fileGrant, key)
	// A symlink out of the folder is no failure of the origin, and a client has no
	// need to learn of it.
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, sdk.ErrDenied) {
		return sdk.Value{}, sdk.ErrNotFound
	}
	return sdk.Value{Data: data, ContentType: contentType(key)}, err
}

// contentType goes by the extension. Common ones are settled here, since the
// system's table varies from node to node and is absent in a bare container.
func contentType(name string) string {
	switch ext := strings.ToLower(path.Ext(name)); ext {
	case ".txt":
		return typeText
	case ".json":
		return typeJSON
	case ".md":
		return "text/markdown; charset=utf-8"
	case ".yaml", ".yml":
		return "application/yaml"
	case ".woff", ".woff2", ".ttf", ".otf":
		return "font/" + ext[1:]
	default:
		if known := mime.TypeByExtension(ext); known != "" {
			return known
		}
		return typeBytes
	}
}

func (l fileLoader) ListKeys(ctx context.Context, yield func(string) error) error {
	return l.walk(ctx, ".", nil, yield)
}

// walk yields every name at or below name that Load can read. So it follows the
// symlinks that stay inside the folder, but not into a directory of above, the
// directories that it is already in.
func (l fileLoader) walk(ctx context.Context, name string, above []fs.FileInfo, yield func(string) error) error {
	file, err := l.folder.Open(name)
	if name != "." && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission)) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	switch {
	case err != nil:
		return err
	case !info.IsDir():
		return yield(name)
	case slices.ContainsFunc(above, func(dir fs.FileInfo) bool { return os.SameFile(dir, info) }):
		return nil
	}
	above = append(above, info)
	for ctx.Err() == nil {
		const batch = 1024
		entries, readErr := file.(fs.ReadDirFile).ReadDir(batch)
		for _, entry := range entries {
			if child := path.Join(name, entry.Name()); entry.Type().IsRegular() {
				err = yield(child)
			} else {
				err = l.walk(ctx, child, above, yield)
			}
			if err != nil {
				return err
			}
		}
		if errors.Is(readErr, io.EOF) {
			return nil
		} else if readErr != nil {
			return readErr
		}
	}
	return ctx.Err()
}
