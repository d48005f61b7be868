// Package command runs any WASI preview 1 program as a loader, with no SDK.
//
// Each load is a fresh instance. The key is argv[1], the settings are the
// environment, and the granted folders are mounted read-only. The value is what
// the program writes to stdout before it exits with 0; 44 means "not found".
package command

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/guestlog"
	"github.com/ringfill/ringfill/loaders/internal/sandbox"
)

const (
	exitNotFound = 44
	// contentTypeSetting names the setting that gives the values' content type,
	// which a program has no way to state.
	contentTypeSetting = "content_type"
	// maxInstances is how many loads run at once; others wait their turn. Each
	// may fill the memory ceiling, and none waits for an origin, so more would
	// cost memory and gain nothing.
	maxInstances = 16
)

var errClosed = errors.New("the loader is closed")

type program struct {
	module *sandbox.Module
	mounts map[string]fs.FS
	env    backend.Env
	log    *guestlog.Log

	open  context.Context // ends with Close
	close context.CancelCauseFunc
	turns chan struct{} // holds a token for each running instance

	mu      sync.Mutex
	running map[*sandbox.Instance]struct{}
	lost    uint64
	lastErr string
}

// Open compiles a program. Each of the mounts appears to it as /NAME.
func Open(ctx context.Context, code []byte, mounts map[string]fs.FS, env backend.Env) (backend.Backend, error) {
	module, err := sandbox.Compile(ctx, code, sandbox.Options{Memory: env.Memory, CacheDir: env.CacheDir, Logger: env.Logger})
	if err != nil {
		return nil, err
	}
	p := &program{
		module: module, mounts: mounts, env: env, log: guestlog.New(env.Logger),
		turns:   make(chan struct{}, min(maxInstances, env.MaxLoads)),
		running: make(map[*sandbox.Instance]struct{}),
	}
	p.open, p.close = context.WithCancelCause(context.Background())
	return p, nil
}

func (p *program) Get(ctx context.Context, key string) (cache.Value, error) {
	if strings.Contains(key, "\x00") {
		// The program would see only what precedes it, and answer for another key.
		return cache.Value{}, fmt.Errorf("%w: a command's argument cannot hold a NUL byte", cache.ErrNotFound)
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	defer context.AfterFunc(p.open, func() { stop(errClosed) })()
	select {
	case p.turns <- struct{}{}:
		defer func() { <-p.turns }()
	case <-ctx.Done():
		return cache.Value{}, context.Cause(ctx)
	}

	stdout := &output{limit: p.env.MaxValue, overflow: stop}
	err := p.run(ctx, key, stdout)
	if exit, ok := errors.AsType[*sandbox.ExitError](err); ok && exit.Code == exitNotFound {
		return cache.Value{}, cache.ErrNotFound
	}
	if stdout.err != nil { // the program may have exited before it could be stopped
		err = stdout.err
	}
	if err != nil {
		return cache.Value{}, err
	}
	return cache.Value{Data: stdout.data.Bytes(), ContentType: p.env.Settings[contentTypeSetting]}, nil
}

func (p *program) run(ctx context.Context, key string, stdout *output) error {
	stderr := p.log.Stream("stderr")
	defer stderr.Close()
	instance := p.module.NewInstance()
	p.mu.Lock()
	p.running[instance] = struct{}{}
	p.mu.Unlock()

	err := instance.Run(ctx, sandbox.Program{
		Args: []string{"loader", key}, Env: p.env.Settings, Stdout: stdout, Stderr: stderr, FS: mount(p.mounts),
	})
	if fatal := stderr.Fatal(); err != nil && fatal != "" {
		err = fmt.Errorf("%w: %s", err, fatal)
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.running, instance)
	if _, exited := errors.AsType[*sandbox.ExitError](err); err != nil && !exited && !errors.Is(err, context.Canceled) {
		p.lost++
		p.lastErr = err.Error()
	}
	return err
}

func (p *program) Store(context.Context, string, cache.Value) error {
	return errors.New("a command loader cannot store")
}

func (p *program) ListKeys(context.Context, func(string) error) error {
	return errors.New("a command loader cannot list its keys")
}

func (p *program) Abilities() backend.Abilities { return backend.Abilities{} }

func (p *program) Health() backend.Health {
	p.mu.Lock()
	defer p.mu.Unlock()
	h := backend.Health{Healthy: p.open.Err() == nil, Instances: len(p.running), Restarts: p.lost, LastError: p.lastErr}
	for instance := range p.running {
		h.MemoryBytes += instance.Memory()
	}
	return h
}

// Close stops the running loads and takes every turn, so that none starts again.
func (p *program) Close() error {
	p.close(errClosed)
	for range cap(p.turns) {
		p.turns <- struct{}{}
	}
	p.module.Close()
	return nil
}

// output collects a value, and calls overflow if it passes the limit.
type output struct {
	data     bytes.Buffer
	limit    int64
	overflow func(error)
	err      error
}

func (o *output) Write(p []byte) (int, error) {
	if int64(o.data.Len()+len(p)) > o.limit {
		o.err = fmt.Errorf("%w: the command wrote more than max_value, %d bytes", cache.ErrTooLarge, o.limit)
		o.overflow(o.err)
		return 0, o.err
	}
	return o.data.Write(p)
}
