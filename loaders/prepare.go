package loaders

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/ringfill/ringfill/internal/redact"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/cachedir"
	"github.com/ringfill/ringfill/loaders/internal/command"
	"github.com/ringfill/ringfill/loaders/internal/grants"
	"github.com/ringfill/ringfill/loaders/internal/plugin"
	"github.com/ringfill/ringfill/loaders/internal/wasm"
)

const (
	defaultMemory   = 256 << 20
	defaultMaxValue = 16 << 20
	defaultMaxLoads = 1024
	defaultTimeout  = 5 * time.Second
	// minCallBytes is what a host call may carry however small max_value is: a
	// loader often reads more than it returns.
	minCallBytes = 16 << 20
)

// Open prepares a loader and starts it.
func Open(ctx context.Context, cfg Config, o Options) (*Loader, error) {
	p, err := Prepare(ctx, cfg, o)
	if err != nil {
		return nil, err
	}
	return p.Start(ctx)
}

// Prepared is a loader that has been read and checked. It holds the code in
// memory and nothing that needs closing.
type Prepared struct {
	source
	code    []byte // what will run, whatever becomes of the file
	cfg     Config
	options Options
	grants  grants.Config
	version string
}

// Prepare builds the loader if it names a source folder, reads its code, and
// checks the digest. The maps and slices of cfg must not change afterwards.
func Prepare(ctx context.Context, cfg Config, o Options) (*Prepared, error) {
	o = o.withDefaults()
	p := &Prepared{cfg: cfg, options: o, grants: grantsOf(cfg, o)}
	if err := p.prepare(ctx); err != nil {
		return nil, redact.New(p.grants.Secrets...).Error(err)
	}
	return p, nil
}

func (p *Prepared) prepare(ctx context.Context) (err error) {
	if p.source, err = p.cfg.source(); err != nil {
		return err
	}
	if !p.kind.hasCode() {
		p.version = version(p.kind, "", p.cfg)
		return p.stock.Grant(&p.grants)
	}
	if p.code, err = readCode(ctx, p.kind, p.path, p.options); err != nil {
		return err
	}
	digest := digestOf(p.code)
	p.version = version(p.kind, digest, p.cfg)
	return checkDigest(p.path, digest, p.cfg.SHA256)
}

// Version is a digest of the loader's code, settings and grants. A folder or an
// SQLite file counts by its path, less Config.Home. A database's password does not
// count. To learn whether a config has changed, compare the Config as well.
func (p *Prepared) Version() string { return p.version }

// Start runs the loader, and returns once it can take loads. The context bounds
// the start alone. Each call makes a Loader of its own.
func (p *Prepared) Start(ctx context.Context) (*Loader, error) {
	host, err := grants.New(p.grants)
	if err != nil {
		return nil, err
	}
	env := backend.Env{
		Host:     host,
		Settings: p.cfg.Settings,
		Logger:   slog.New(maskedHandler{p.options.Logger.Handler(), host.Mask}),
		MaxValue: p.options.MaxValue,
		MaxLoads: p.options.MaxLoads,
		Timeout:  p.options.Timeout,
		Memory:   cmp.Or(p.cfg.Memory, defaultMemory),
		CacheDir: p.options.CacheDir,
	}
	running, err := p.start(ctx, host, env)
	if err != nil {
		return nil, host.MaskError(errors.Join(err, host.Close()))
	}
	return &Loader{kind: p.kind, version: p.version, backend: running, host: host}, nil
}

func (p *Prepared) start(ctx context.Context, host *grants.Host, env backend.Env) (running backend.Backend, err error) {
	if err := host.Probe(ctx, env.Logger); err != nil {
		return nil, err
	}
	switch p.kind {
	case KindWasm:
		defer p.options.Progress("compiling " + p.path)()
		running, err = wasm.Open(ctx, p.code, env)
	case KindCommand:
		defer p.options.Progress("compiling " + p.path)()
		running, err = command.Open(ctx, p.code, host.Mounts(), env)
	case KindPlugin:
		defer p.options.Progress("starting " + p.path)()
		running, err = plugin.Open(ctx, plugin.Program{Path: p.path, Code: p.code, Env: p.cfg.Env}, env)
	default:
		return p.stock.Open(ctx, host, env)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", p.path, err)
	}
	return running, nil
}

func (o Options) withDefaults() Options {
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	if o.Progress == nil {
		o.Progress = func(string) func() { return func() {} }
	}
	o.MaxValue = cmp.Or(o.MaxValue, defaultMaxValue)
	o.MaxLoads = cmp.Or(o.MaxLoads, defaultMaxLoads)
	o.Timeout = cmp.Or(o.Timeout, defaultTimeout)
	o.CacheDir = cmp.Or(o.CacheDir, cachedir.Default())
	return o
}

func grantsOf(cfg Config, o Options) grants.Config {
	g := grants.Config{
		HTTP:     cfg.Allow.HTTP,
		Files:    cfg.Allow.Files,
		SQL:      make(map[string]grants.SQL, len(cfg.Allow.SQL)),
		Settings: cfg.Settings,
		MaxBytes: max(o.MaxValue, minCallBytes),
		MaxConns: o.MaxLoads,
	}
	for name, db := range cfg.Allow.SQL {
		g.SQL[name] = grants.SQL(db)
	}
	for name, value := range cfg.Env {
		g.Secrets = append(g.Secrets, redact.Secrets(name, value)...)
	}
	if o.OnCall != nil {
		g.OnCall = func(call grants.Call) { o.OnCall(Call(call)) }
	}
	return g
}
