// Package sdktest runs a loader under plain go test, with no wasm and no server.
//
// A [Host] stands in for Ringfill. Call the loader with its context:
//
//	host := &sdktest.Host{Files: map[string]fs.FS{"pages": os.DirFS("testdata")}}
//	v, err := load(host.Context(t.Context()), "index")
//
// What the Host is not given is denied, as in the server. It does not apply a
// config file's allow section or size limits; "ringfill try" does.
package sdktest

import (
	"context"
	"database/sql"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"strings"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// Host holds what a loader under test can reach. The zero Host denies every
// call. It is safe for concurrent use, but must not be changed meanwhile.
type Host struct {
	// Settings are what sdk.Setting returns.
	Settings map[string]string
	// Files maps a grant's name to a folder, such as an os.DirFS or a
	// testing/fstest.MapFS.
	Files map[string]fs.FS
	// HTTP answers every sdk.Fetch, whatever its host, with no network. A request's
	// Host field tells the origins apart.
	HTTP http.Handler
	// Client, if HTTP is nil, sends each sdk.Fetch to the real server that it names.
	Client *http.Client
	// SQL maps a grant's name to a database, opened with a driver of the test's
	// choice. Statements reach the driver unchanged, and may write.
	SQL map[string]*sql.DB
}

// Context returns a context to pass to Load, Store or ListKeys, whose host calls
// go to h.
func (h *Host) Context(ctx context.Context) context.Context {
	return hostcall.With(ctx, calls{h})
}

// calls keeps the methods of hostcall.Host out of Host's own.
type calls struct {
	host *Host
}

func denied(format string, args ...any) error {
	return fmt.Errorf("%w: %s", hostcall.ErrDenied, fmt.Sprintf(format, args...))
}

func (c calls) Setting(name string) string { return c.host.Settings[name] }

func (c calls) ReadFile(ctx context.Context, grant, name string) ([]byte, error) {
	folder, ok := c.host.Files[grant]
	clean := path.Clean(name)
	switch {
	case !ok:
		return nil, denied("no folder is granted as %q; add it to the Files of the sdktest.Host", grant)
	case path.IsAbs(clean) || strings.HasPrefix(clean+"/", "../"):
		return nil, denied("%q leads out of the folder %q", name, grant)
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	// As in the server, a directory or an impossible name is a missing file.
	if info, err := fs.Stat(folder, clean); err != nil || info.IsDir() || strings.HasSuffix(name, "/") {
		return nil, fmt.Errorf("read %q in %s: %w", name, grant, fs.ErrNotExist)
	}
	return fs.ReadFile(folder, clean)
}
