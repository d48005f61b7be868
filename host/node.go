// Package host assembles a Ringfill node from its config: the loaders, their
// cache groups, the cluster and the clients' listener.
//
// A node shares nothing with another in the same process, so a whole cluster
// fits in one program or test.
package host

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringfill/ringfill/host/internal/api"
	"github.com/ringfill/ringfill/host/internal/cluster"
	"github.com/ringfill/ringfill/host/internal/http1"
	"github.com/ringfill/ringfill/host/internal/metrics"
	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/status"
)

// Options tie a node to the program around it. The zero value works.
type Options struct {
	// Logger receives the node's log. Nil discards it.
	Logger *slog.Logger
	// Level, if set, follows the config's log.level at each reload.
	Level *slog.LevelVar
	// Progress, if set, is told of each step that may take seconds. The function
	// that it returns is called when the step ends.
	Progress func(step string) (done func())
	// Version is the program's, for the status report.
	Version string
	// Load reads the config for a reload. By default it reads the file that the
	// first config came from.
	Load func() (*config.Config, error)
}

func (o Options) withDefaults(cfg *config.Config) Options {
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	if o.Load == nil {
		o.Load = func() (*config.Config, error) { return config.Load(cfg.Path) }
	}
	return o
}

// A Node is a running member of a cluster, or a cache on its own.
type Node struct {
	opt     Options
	first   *config.Config // whose restart-only settings are in force
	started time.Time
	address *net.TCPAddr

	server  *http1.Server
	handler *api.Handler
	metrics *metrics.Registry
	members membership

	ready       atomic.Bool
	groups      atomic.Pointer[groupSet]
	certificate atomic.Pointer[tls.Certificate]
	latest      atomic.Pointer[config.Config] // the last that was read, even if it did not start
	lastReload  atomic.Pointer[status.Reload]

	life       context.Context // ends when Shutdown begins
	end        context.CancelFunc
	changing   sync.Mutex // held by a reload, and by Shutdown
	retiring   retirees
	background sync.WaitGroup // watchers, and groups that are retiring
}

// Start brings a node up and returns once it is ready. ctx bounds the start
// alone. The ports are bound first, so that a taken one is reported before any
// slow build, and probes are answered meanwhile.
func Start(ctx context.Context, cfg *config.Config, o Options) (*Node, error) {
	n := &Node{opt: o.withDefaults(cfg), first: cfg, started: time.Now()}
	n.latest.Store(cfg)
	n.groups.Store(&groupSet{})
	n.metrics = metrics.New(n.report, api.ProblemNames())
	certificate, err := loadCertificate(cfg.TLS)
	if err != nil {
		return nil, err
	}
	n.certificate.Store(certificate)

	listener, err := listen(cfg.Listen)
	if err != nil {
		return nil, err
	}
	n.address = listener.Addr().(*net.TCPAddr)
	if n.members, err = n.newMembership(); err != nil {
		listener.Close()
		return nil, err
	}
	n.life, n.end = context.WithCancel(context.Background())
	n.handler = api.New(api.Config{
		Ready: n.ready.Load, Status: n.report, Owner: n.members.Owner,
		Metrics: n.metrics, OnProblem: n.metrics.Problem, Stopping: n.life.Done(),
	})
	n.server = http1.Serve(listener, http1.Config{
		Handler: n.handler, TLS: n.tlsConfig(), MaxConnections: cfg.MaxConnections, Limits: http1.DefaultLimits(), Logger: n.opt.Logger,
	})
	if err := n.join(ctx); err != nil {
		_ = n.Shutdown(ctx) // why it did not start matters more
		return nil, err
	}
	return n, nil
}

func (n *Node) join(ctx context.Context) error {
	groups, err := openGroups(ctx, n.first, nil, nil, n.members.Peers(), n.opt)
	if err != nil {
		return err
	}
	n.groups.Store(&groups)
	n.members.SetGroups(groups.caches())
	if err := n.members.Join(ctx); err != nil {
		return err
	}
	n.serve(n.first, groups)
	n.ready.Store(true)
	return nil
}

// serve puts the tokens of cfg, and groups, before the clients.
func (n *Node) serve(cfg *config.Config, groups groupSet) {
	s := api.Settings{
		Access: api.NewAccess(cfg.Auth.ReadToken, cfg.Auth.AdminToken, n.address.IP.IsLoopback()),
		Groups: map[string]*api.Group{},
	}
	for name, g := range groups {
		s.Groups[name] = g.routes
	}
	n.handler.Apply(s)
}

// Check does all that Start does short of listening, and then undoes it.
func Check(ctx context.Context, cfg *config.Config, o Options) error {
	if _, err := loadCertificate(cfg.TLS); err != nil {
		return err
	}
	if cfg.Cluster != nil {
		if err := cluster.Check(*cfg.Cluster); err != nil {
			return err
		}
	}
	groups, err := openGroups(ctx, cfg, nil, nil, nil, o.withDefaults(cfg))
	groups.close()
	return err
}

// Shutdown turns the node unready, hands its entries to the members that inherit
// them, answers the requests under way, and frees all that it holds. If ctx ends
// first it skips the waiting, and returns an error.
func (n *Node) Shutdown(ctx context.Context) error {
	n.end() // cuts a reload short
	n.changing.Lock()
	groups := n.groups.Load()
	if n.ready.Swap(false) {
		n.members.Handoff(ctx)
	}
	err := n.server.Shutdown(ctx)
	n.members.Close()
	groups.close()
	n.changing.Unlock()
	n.background.Wait()
	if err != nil {
		return fmt.Errorf("requests were cut off: %w", err)
	}
	return nil
}
