// Package plugin runs a native SDK loader as a hashicorp/go-plugin process.
//
// It starts the process, carries a session's frames over one gRPC stream, and
// tells the session when the process dies or freezes. What happens then, from
// restarting to rerunning the loads that were lost, is up to package pool.
//
// Each start has a folder that only the host's user can enter, with a checked
// copy of the executable and the socket in it. The folder is removed as soon as
// the host has connected, so nobody else can connect, and a host that is killed
// leaves no files.
package plugin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"syscall"

	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/pool"
	"github.com/ringfill/ringfill/loaders/internal/session"
)

// Program is a plugin that has been read and checked.
type Program struct {
	Path string            // where the code came from; the process is listed under this name
	Code []byte            // the executable
	Env  map[string]string // its environment
}

// Open starts the plugin, and keeps it running until the backend is closed.
func Open(ctx context.Context, program Program, env backend.Env) (backend.Backend, error) {
	l := &launcher{name: program.Path, limits: env, folders: workFolders(env.CacheDir)}
	for name, value := range program.Env {
		l.env = append(l.env, name+"="+value)
	}
	var err error
	if l.code, err = keep(program.Path, program.Code, l.folders); err != nil {
		return nil, err
	}
	running, err := pool.Open(ctx, env, pool.Runtime{Parallel: 1, Start: l.start})
	if err != nil {
		l.code.close()
		return nil, err
	}
	return supervised{running, l.code}, nil
}

// supervised is a pool of processes, with the code that they run.
type supervised struct {
	backend.Backend
	code *executable
}

func (s supervised) Close() error {
	defer s.code.close()
	return s.Backend.Close()
}

// workFolders lists where a start may keep its files, best first. The temporary
// folder may be missing, mounted noexec, or too deep for a socket's address.
func workFolders(cacheDir string) []string {
	const longest = 104 - len("/ringfill-4294967295/plugin-dir4294967295/plugin4294967295\x00")
	if runtime.GOOS == "windows" {
		return []string{os.TempDir()}
	}
	var folders []string
	for _, folder := range []string{os.TempDir(), cacheDir} {
		if folder != "" && len(folder) <= longest {
			folders = append(folders, folder)
		}
	}
	return append(folders, "/tmp")
}

// A launcher starts the processes of one plugin.
type launcher struct {
	name    string
	code    *executable
	env     []string
	folders []string
	limits  backend.Env
}

// errFolder marks a failure that another folder might not have.
var errFolder = errors.New("set TMPDIR to a writable folder from which programs may run")

func (l *launcher) start(ctx context.Context, s *session.Session) (pool.Process, error) {
	var err error
	for _, folder := range l.folders {
		var p *process
		if p, err = l.startIn(ctx, folder, s); err == nil {
			return p, nil
		}
		if !errors.Is(err, errFolder) {
			break
		}
	}
	return nil, err
}

func (l *launcher) startIn(ctx context.Context, folder string, s *session.Session) (*process, error) {
	dir, err := os.MkdirTemp(folder, "ringfill-")
	if err != nil {
		return nil, fmt.Errorf("%w; %w", err, errFolder)
	}
	path, err := l.code.install(dir)
	if err != nil {
		_ = os.RemoveAll(dir)
		return nil, err
	}
	p := &process{session: s, dir: dir}
	err = p.start(ctx, l.limits, func(handshakeEnv []string) (*child, error) {
		// The last of two equal names wins, so the config cannot move the socket.
		c, err := spawn(path, l.name, slices.Concat(l.env, handshakeEnv), s.Log())
		return c, explainSpawn(err)
	})
	if err != nil {
		return nil, err
	}
	return p, nil
}

// explainSpawn turns the kernel's refusal to run a file into advice.
func explainSpawn(err error) error {
	switch {
	case errors.Is(err, syscall.ENOEXEC):
		return fmt.Errorf("the file is damaged or not built for %s/%s; build it again with `ringfill build --kind plugin`", runtime.GOOS, runtime.GOARCH)
	case errors.Is(err, fs.ErrNotExist):
		return errors.New("the dynamic linker or interpreter that it names is not installed; build it with CGO_ENABLED=0")
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; %w", err, errFolder)
	}
	return err
}
