// Package sandbox compiles untrusted WebAssembly and runs it within limits,
// for SDK loaders and plain WASI commands alike.
//
// A guest has the real clock, real randomness and what its Program grants. Its
// memory has a ceiling and goes back to the system when it ends, its stack and
// tables are bounded, and its context stops it wherever it is: in a loop, in a
// recursion or asleep.
package sandbox

import (
	"context"
	"fmt"
	"log/slog"
	"runtime"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/experimental"

	"github.com/ringfill/ringfill/loaders/internal/rewrite"
)

const (
	pageSize = 64 << 10
	maxPages = 1 << 16
	// maxCompilers bounds the memory that a compilation takes on a large machine.
	maxCompilers = 4
)

// Options says how to compile a module.
type Options struct {
	// SDK says that the module must hold the loader conversation, through its
	// Program's Mailbox. Otherwise it must be a plain WASI command.
	SDK bool
	// Memory is the ceiling of one instance, in bytes.
	Memory int64
	// CacheDir is Ringfill's cache folder, or empty. Compiled code is kept
	// below it, if that is possible and safe.
	CacheDir string
	// Logger is told when the cache cannot be used.
	Logger *slog.Logger
}

// Module is compiled code, from which any number of instances can run at once.
type Module struct {
	options  Options
	runtime  wazero.Runtime
	compiled wazero.CompiledModule
	cache    wazero.CompilationCache // owns the runtime's engine; nil without a cache
	governor *governor
}

// Compile prepares a module to run. Its error is one line that says what is
// wrong with the file and what to do, to follow the file's name.
func Compile(ctx context.Context, wasm []byte, o Options) (*Module, error) {
	if err := checkFormat(wasm); err != nil {
		return nil, err
	}
	module, err := rewrite.Rewrite(wasm)
	if err != nil {
		return nil, damaged(err)
	}
	if err := checkKind(module, o); err != nil {
		return nil, err
	}

	var cacheErr error
	if o.CacheDir != "" {
		var m *Module
		if m, cacheErr = compileCached(ctx, module, o); cacheErr == nil {
			return m, nil
		}
	}
	m, err := compile(ctx, module, o, nil)
	if err == nil && cacheErr != nil {
		o.Logger.Warn("the compile cache cannot be used, so every start compiles again; RINGFILL_CACHE_DIR moves it", "error", cacheErr)
	}
	return m, err
}

func compileCached(ctx context.Context, module *rewrite.Module, o Options) (*Module, error) {
	entry, err := openCacheEntry(o.CacheDir, module.Code)
	if err != nil {
		return nil, err
	}
	cache, err := wazero.NewCompilationCacheWithDir(entry.dir)
	if err != nil {
		return nil, err
	}
	m, err := compile(ctx, module, o, cache)
	if err != nil {
		entry.discard()
		return nil, err
	}
	entry.seal()
	return m, nil
}

// compile takes over the cache, which may be nil.
func compile(ctx context.Context, module *rewrite.Module, o Options, cache wazero.CompilationCache) (_ *Module, err error) {
	config := wazero.NewRuntimeConfig().WithMemoryLimitPages(uint32(min(o.Memory/pageSize, maxPages)))
	if cache != nil {
		config = config.WithCompilationCache(cache)
	}
	m := &Module{options: o, runtime: wazero.NewRuntimeWithConfig(ctx, config), cache: cache, governor: newGovernor()}
	defer func() {
		if r := recover(); r != nil {
			err = damaged(fmt.Errorf("the compiler failed: %v", r))
		}
		if err != nil {
			m.Close()
		}
	}()

	if err := link(ctx, m.runtime, o.SDK); err != nil {
		return nil, err
	}
	if err := checkImports(m.runtime, module.Imports); err != nil {
		return nil, err
	}
	ctx = experimental.WithCompilationWorkers(ctx, min(runtime.GOMAXPROCS(0), maxCompilers))
	if m.compiled, err = m.runtime.CompileModule(ctx, module.Code); err != nil {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		return nil, damaged(err)
	}
	return m, nil
}

// Close frees the compiled code. No instance may still be running.
func (m *Module) Close() {
	// Both fail only if closing a guest's files does, and no guest is left.
	_ = m.runtime.Close(context.Background())
	if m.cache != nil {
		_ = m.cache.Close(context.Background())
	}
}
