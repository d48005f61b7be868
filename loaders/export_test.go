package loaders

import (
	"context"

	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/grants"
	"github.com/ringfill/ringfill/loaders/internal/stock"
	"github.com/ringfill/ringfill/sdk"
)

// OpenInProcess runs l as the stock loaders are run, with the settings and
// grants of cfg.
func OpenInProcess(ctx context.Context, l sdk.Loader, cfg Config, o Options) (*Loader, error) {
	o = o.withDefaults()
	p := &Prepared{source: source{kind: "in-process", stock: inProcess{l}}, cfg: cfg, options: o, grants: grantsOf(cfg, o)}
	return p.Start(ctx)
}

type inProcess struct{ loader sdk.Loader }

func (inProcess) Grant(*grants.Config) error { return nil }

func (p inProcess) Open(_ context.Context, _ *grants.Host, env backend.Env) (backend.Backend, error) {
	return stock.InProcess(p.loader, env), nil
}
