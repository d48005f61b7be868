// Package wasm runs an SDK loader that was built as a WebAssembly module. It
// joins a sandbox, which runs the instances, to a pool, which decides how many
// there are and which loads go where.
package wasm

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"sync"

	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/pool"
	"github.com/ringfill/ringfill/loaders/internal/sandbox"
	"github.com/ringfill/ringfill/loaders/internal/session"
)

// A loader may keep as many instances computing as there are processors, within
// these bounds. Two keep a short load from waiting for a long one.
const minParallel, maxParallel = 2, 16

type loader struct {
	backend.Backend
	closeModule func()
}

// Open compiles the module and returns once its first instance takes loads.
func Open(ctx context.Context, module []byte, env backend.Env) (backend.Backend, error) {
	m, err := sandbox.Compile(ctx, module, sandbox.Options{SDK: true, Memory: env.Memory, CacheDir: env.CacheDir, Logger: env.Logger})
	if err != nil {
		return nil, err
	}
	b, err := pool.Open(ctx, env, runtimeOf(m))
	if err != nil {
		m.Close()
		return nil, err
	}
	return &loader{Backend: b, closeModule: sync.OnceFunc(m.Close)}, nil
}

func (l *loader) Close() error {
	defer l.closeModule()
	return l.Backend.Close()
}

func runtimeOf(m *sandbox.Module) pool.Runtime {
	return pool.Runtime{
		Parallel: min(max(runtime.GOMAXPROCS(0), minParallel), maxParallel),
		Start: func(ctx context.Context, s *session.Session) (pool.Process, error) {
			p := &process{Instance: m.NewInstance(), gone: make(chan struct{})}
			go p.run(ctx, s)
			return p, nil
		},
	}
}

// process is an instance on a goroutine of its own.
type process struct {
	*sandbox.Instance
	gone chan struct{}
}

// Kill only waits: the end of the session's context is what stops the guest.
func (p *process) Kill() { <-p.gone }

func (p *process) run(ctx context.Context, s *session.Session) {
	defer close(p.gone)
	stdout, stderr := s.Log().Stream("stdout"), s.Log().Stream("stderr")
	err := p.Run(ctx, sandbox.Program{Args: []string{"loader"}, Stdout: stdout, Stderr: stderr, Mailbox: s})
	_, _ = stdout.Close(), stderr.Close()

	var trap *sandbox.TrapError
	if errors.As(err, &trap) && trap.Stack != "" {
		s.Log().Report(slog.LevelError, "the loader trapped", slog.String("error", trap.Reason), slog.String("stack", trap.Stack))
	}
	s.Fail(explain(err, stderr.Fatal(), s.State().Greeted))
}

// explain says why an instance ended, given what Run returned and the last
// words of its Go runtime, if any.
func explain(err error, fatal string, greeted bool) error {
	how := "exit status 0"
	switch {
	case strings.Contains(fatal, "out of memory"):
		how = "out of memory: it needs more than loader.memory allows"
	case fatal != "":
		how = fatal
	case err != nil:
		how = err.Error()
	}
	if !greeted {
		return fmt.Errorf("the loader ended before it called sdk.Serve (%s)", how)
	}
	return fmt.Errorf("the loader ended (%s)", how)
}
