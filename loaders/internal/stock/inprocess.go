package stock

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/grants"
	"github.com/ringfill/ringfill/sdk"
)

// InProcess runs an SDK loader in this process. Nothing confines it, and it must
// heed its context.
func InProcess(loader sdk.Loader, env backend.Env) backend.Backend {
	storer, _ := loader.(sdk.Storer)
	lister, _ := loader.(sdk.KeyLister)
	return newInProcess(loader, storer, lister, env)
}

type inProcess struct {
	loader sdk.Loader
	storer sdk.Storer    // or nil
	lister sdk.KeyLister // or nil
	env    backend.Env

	open    context.Context // ends at Close
	shut    context.CancelFunc
	running sync.RWMutex // each call holds it for reading
}

func newInProcess(loader sdk.Loader, storer sdk.Storer, lister sdk.KeyLister, env backend.Env) *inProcess {
	p := &inProcess{loader: loader, storer: storer, lister: lister, env: env}
	p.open, p.shut = context.WithCancel(context.Background())
	return p
}

var errClosed = errors.New("the loader is closed")

// call runs f as a guest's SDK would: with a host, under a context that ends
// when f returns, and with a panic turned into an error.
func (p *inProcess) call(ctx context.Context, f func(context.Context) error) (err error) {
	p.running.RLock()
	defer p.running.RUnlock()
	if p.open.Err() != nil {
		return errClosed
	}
	inner, cancel := context.WithCancel(hostcall.With(grants.ForLoad(ctx), p.env.Host))
	defer cancel()
	defer context.AfterFunc(p.open, cancel)()
	defer func() {
		if r := recover(); r != nil {
			p.env.Logger.Error("the loader panicked", "panic", fmt.Sprint(r), "stack", string(debug.Stack()))
			err = fmt.Errorf("panic: %v", r)
		}
		if err != nil && ctx.Err() != nil && !errors.Is(err, ctx.Err()) {
			err = fmt.Errorf("%w: %w", ctx.Err(), err)
		}
	}()
	return f(inner)
}

func (p *inProcess) checkSize(data []byte) error {
	if int64(len(data)) > p.env.MaxValue {
		return fmt.Errorf("the value is %w: %d bytes, and max_value is %d", cache.ErrTooLarge, len(data), p.env.MaxValue)
	}
	return nil
}

func (p *inProcess) Get(ctx context.Context, key string) (cache.Value, error) {
	var v sdk.Value
	err := p.call(ctx, func(ctx context.Context) (err error) {
		if v, err = p.loader.Load(ctx, key); err != nil {
			return err
		}
		return p.checkSize(v.Data)
	})
	switch {
	case errors.Is(err, sdk.ErrNotFound):
		return cache.Value{}, cache.ErrNotFound
	case err != nil:
		return cache.Value{}, err
	}
	return cache.Value(v), nil
}

func (p *inProcess) Store(ctx context.Context, key string, v cache.Value) error {
	if p.storer == nil {
		return errors.New("the loader cannot store values")
	}
	if err := p.checkSize(v.Data); err != nil {
		return err
	}
	unknown := false
	err := p.call(ctx, func(ctx context.Context) error {
		unknown = true // if Store panics
		err := p.storer.Store(ctx, key, sdk.Value(v))
		unknown = err != nil && (ctx.Err() != nil || errors.Is(err, sdk.ErrUnknownOutcome))
		return err
	})
	if unknown {
		return fmt.Errorf("%w: %w", cache.ErrUnknownOutcome, err)
	}
	return err
}

func (p *inProcess) ListKeys(ctx context.Context, yield func(key string) error) error {
	if p.lister == nil {
		return errors.New("the loader cannot list its keys")
	}
	return p.call(ctx, func(ctx context.Context) error { return p.lister.ListKeys(ctx, yield) })
}

func (p *inProcess) Abilities() backend.Abilities {
	return backend.Abilities{Store: p.storer != nil, List: p.lister != nil}
}

func (p *inProcess) Health() backend.Health { return backend.Health{Healthy: p.open.Err() == nil} }

func (p *inProcess) Close() error {
	p.shut()
	p.running.Lock() // waits for the calls in flight
	defer p.running.Unlock()
	return nil
}
