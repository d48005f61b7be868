package host

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/ringfill/ringfill/host/internal/metrics"
	"github.com/ringfill/ringfill/host/internal/watch"
	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/redact"
	"github.com/ringfill/ringfill/internal/status"
)

// maxReloadError is how much of a compiler's output the status report shows.
const maxReloadError = 2000

var errStopped = errors.New("the node has been shut down")

// Reload reads the config, the loaders' code and the certificates again. It
// builds what is new, swaps it in, and retires the old when its requests have
// ended. A group whose settings and code are unchanged keeps its entries. After
// an error the node is as it was. Reload logs the outcome either way.
func (n *Node) Reload(ctx context.Context) error {
	n.changing.Lock()
	defer n.changing.Unlock()
	if n.life.Err() != nil {
		return errStopped
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(n.life, cancel)()

	needRestart, err := n.reload(ctx)
	if err != nil && n.life.Err() != nil {
		return errStopped
	}
	outcome := &status.Reload{Time: time.Now(), NeedsRestart: needRestart}
	if err != nil {
		text := redact.Text(err.Error())
		outcome.Error = metrics.Shorten(text, maxReloadError)
		n.opt.Logger.Error("reload failed; the old config goes on serving", "error", text)
	}
	for _, setting := range needRestart {
		n.opt.Logger.Warn("a changed setting needs a restart; its old value stays in force", "setting", setting)
	}
	n.lastReload.Store(outcome)
	n.metrics.Reload(err)
	return err
}

func (n *Node) reload(ctx context.Context) (needRestart []string, err error) {
	cfg, err := n.opt.Load()
	if err != nil {
		return nil, err
	}
	n.latest.Store(cfg)
	certificate, err := loadCertificate(cfg.TLS)
	if err != nil {
		return nil, err
	}
	old := *n.groups.Load()
	groups, err := openGroups(ctx, cfg, old, n.retiring.byName(), n.members.Peers(), n.opt)
	if err != nil {
		return nil, err
	}
	if cfg.Cluster != nil {
		if needRestart, err = n.members.Reload(*cfg.Cluster); err != nil {
			groups.without(old).close()
			return nil, err
		}
	}

	// Nothing fails from here on.
	if certificate != nil {
		n.certificate.Store(certificate)
	}
	var level slog.Level
	if n.opt.Level != nil && level.UnmarshalText([]byte(cfg.Log.Level)) == nil {
		n.opt.Level.Set(level)
	}
	n.swap(cfg, old, groups)
	return append(restartOnly(n.first, cfg), needRestart...), nil
}

func (n *Node) swap(cfg *config.Config, old, groups groupSet) {
	leaving := old.without(groups)
	// For as long as clients can read a group, the members must be able to write to it.
	n.members.SetGroups(old.with(groups).caches())
	n.groups.Store(&groups)
	n.serve(cfg, groups)
	n.members.SetGroups(groups.caches())
	for _, g := range leaving {
		n.retiring.add(g)
		n.background.Go(func() {
			defer n.retiring.remove(g)
			g.retire(n.life)
		})
	}

	changes := map[string][]string{}
	for _, name := range slices.Sorted(maps.Keys(groups.without(old))) {
		if old[name] == nil {
			changes["added"] = append(changes["added"], name)
		} else {
			changes["replaced"] = append(changes["replaced"], name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(leaving)) {
		if groups[name] == nil {
			changes["removed"] = append(changes["removed"], name)
		}
	}
	log := n.opt.Logger
	for _, change := range slices.Sorted(maps.Keys(changes)) {
		log = log.With(change, changes[change])
	}
	log.Info("reloaded", "groups", len(groups))
}

// restartOnly names the settings in which cfg differs from running, and which a
// reload cannot change.
func restartOnly(running, cfg *config.Config) []string {
	var names []string
	for name, same := range map[string]bool{
		"listen":          running.Listen == cfg.Listen,
		"tls":             (running.TLS == nil) == (cfg.TLS == nil),
		"max_connections": running.MaxConnections == cfg.MaxConnections,
		"log.format":      running.Log.Format == cfg.Log.Format,
		"cluster":         (running.Cluster == nil) == (cfg.Cluster == nil),
	} {
		if !same {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Watch makes the node reload whenever its config, a loader's code or a
// certificate has changed since it started. It returns at once, and the watching
// lasts until ctx ends or the node is shut down.
func (n *Node) Watch(ctx context.Context) error {
	n.changing.Lock()
	defer n.changing.Unlock()
	if n.life.Err() != nil {
		return errStopped
	}
	n.background.Go(func() {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(n.life, cancel)()
		watch.Run(ctx, n.started,
			func() watch.Targets { return filesOf(ctx, n.latest.Load()) },
			func() { _ = n.Reload(ctx) }) // Reload has logged it
	})
	return nil
}

// filesOf lists what a reload of cfg reads.
func filesOf(ctx context.Context, cfg *config.Config) watch.Targets {
	t := watch.Targets{Files: []string{cfg.Path}}
	if cfg.TLS != nil {
		t.Files = append(t.Files, cfg.TLS.Cert, cfg.TLS.Key)
	}
	if cfg.Cluster != nil && cfg.Cluster.TLS != nil {
		t.Files = append(t.Files, cfg.Cluster.TLS.Cert, cfg.Cluster.TLS.Key, cfg.Cluster.TLS.CA)
	}
	t.Files = slices.DeleteFunc(t.Files, func(path string) bool { return path == "" })
	for _, g := range cfg.Groups {
		// At most one of the three is set.
		if code := g.Loader.Wasm + g.Loader.Command + g.Loader.Plugin; code != "" {
			t.AddCode(ctx, code, g.Loader.Plugin == "")
		}
	}
	return t
}
