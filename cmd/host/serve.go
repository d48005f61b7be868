package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfill/ringfill/host"
	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/console"
)

const (
	// drainTimeout is how long requests in flight get, after the handoff.
	drainTimeout = 30 * time.Second
	// forceTimeout is how long a forced stop waits for plugins to be ended.
	forceTimeout = 2 * time.Second
)

type serveFlags struct {
	listen string
	watch  bool
	nodes  int
	log    config.Log
}

func (a *app) serveCommand() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:        "serve",
		SuggestFor: []string{"run", "start", "up", "watch", "dev"},
		Short:      "Run a node",
		Long: `Run a node until it is stopped, and print a curl line to try.

SIGHUP reloads the config; if the new one is bad, the old one goes on serving.
SIGTERM or Ctrl-C hands the cache to the node's peers and finishes the requests
in flight. A second one stops at once.`,
		Example: `  ringfill serve
  ringfill serve -c /etc/ringfill/ringfill.yaml --log-format json

  # Rebuild and reload whenever the config or a loader's source is saved
  ringfill serve --watch

  # A cluster of three on ports 8090, 8091 and 8092
  ringfill serve --nodes 3 --listen 8090`,
		Args:              arguments(),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, _ []string) error { return a.serve(cmd.Context(), f) },
	}
	cmd.Flags().Var(checkedFlag{&f.listen, config.ListenAddress}, "listen", "serve clients on `ADDR`, host:port or a port, whatever the config says")
	cmd.Flags().BoolVar(&f.watch, "watch", false, "reload when the config, a loader or a certificate changes")
	cmd.Flags().IntVar(&f.nodes, "nodes", 1, "run a local cluster of `N` nodes on consecutive ports")
	choiceFlag(cmd, &f.log.Level, "log-level", "override log.level", config.LogLevels()...)
	choiceFlag(cmd, &f.log.Format, "log-format", "override log.format", config.LogFormats()...)
	return cmd
}

// A server is the nodes that one serve command runs: one, unless --nodes is given.
type server struct {
	app    *app
	flags  serveFlags
	local  localCluster
	config *config.Config // as it was at start-up
	logger *slog.Logger
	level  *slog.LevelVar
	nodes  []*host.Node
}

func (a *app) serve(ctx context.Context, f serveFlags) error {
	// Signals are caught from the start: SIGHUP would otherwise end a node that
	// is still building its loaders.
	stops, hangups := make(chan os.Signal, 2), make(chan os.Signal, 1)
	signal.Notify(stops, os.Interrupt, syscall.SIGTERM)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(stops)
	defer signal.Stop(hangups)
	// Without this, a log reader that goes away would take the node with it.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	s, err := a.newServer(f)
	if err != nil {
		return err
	}
	running, stop := context.WithCancel(ctx)
	defer stop()
	patient, force := context.WithCancel(ctx)
	defer force()
	done := make(chan error, 1)
	go func() { done <- errors.Join(s.run(running, hangups), s.shutdown(patient)) }()

	for _, escalate := range []context.CancelFunc{stop, force} {
		select {
		case err := <-done:
			return err
		case <-stops:
			escalate()
		}
	}
	select {
	case err = <-done:
	case <-time.After(forceTimeout):
		err = context.DeadlineExceeded
	}
	if err != nil {
		return errors.New("stopped at once by a second signal; requests were cut off")
	}
	return nil
}

func (a *app) newServer(f serveFlags) (*server, error) {
	local, err := newLocalCluster(f.nodes)
	if err != nil {
		return nil, err
	}
	s := &server{app: a, flags: f, local: local}
	if s.config, err = s.read(); err != nil {
		return nil, err
	}
	s.logger, s.level = a.logger(s.config.Log)
	if f.nodes > 1 && s.config.Cluster != nil {
		s.logger.Warn("--nodes makes a cluster of its own, so the config's cluster section is not used")
	}
	return s, nil
}

// read reads the config, and lays the flags over it.
func (s *server) read() (*config.Config, error) {
	cfg, err := config.Load(s.app.configPath)
	if err != nil {
		return nil, err
	}
	cfg.Listen = cmp.Or(s.flags.listen, cfg.Listen)
	cfg.Log.Level = cmp.Or(s.flags.log.Level, cfg.Log.Level)
	cfg.Log.Format = cmp.Or(s.flags.log.Format, cfg.Log.Format)
	return cfg, nil
}

// run starts the nodes, and reloads them at each hangup until ctx ends.
func (s *server) run(ctx context.Context, hangups <-chan os.Signal) error {
	restore := s.hush()
	// One after the other, so that all but the first find their loaders compiled.
	for i := range s.flags.nodes {
		if err := s.start(ctx, i); ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
	}
	restore()
	host.TuneCollector(ctx) // only now, so that compiles run at the default pace
	s.announce()
	for {
		select {
		case <-ctx.Done():
			s.logger.Info("stopping; a second signal will not wait for requests")
			return nil
		case <-hangups:
			for _, node := range s.nodes {
				_ = node.Reload(ctx) // it logs the outcome, and keeps the old config on failure
			}
		}
	}
}

// hush keeps the nodes of a local cluster from reporting each other down and up
// while they all start or stop. Warnings pass, and debug logging is left alone.
func (s *server) hush() (restore func()) {
	level := s.level.Level()
	if s.flags.nodes > 1 && level == slog.LevelInfo {
		s.level.Set(slog.LevelWarn)
	}
	return func() { s.level.Set(level) }
}

func (s *server) start(ctx context.Context, i int) error {
	o := host.Options{
		Logger: s.logger, Level: s.level, Progress: s.app.stderr.Step, Version: version(),
		Load: func() (*config.Config, error) {
			cfg, err := s.read()
			if err != nil {
				return nil, err
			}
			return s.local.node(cfg, i)
		},
	}
	if s.flags.nodes > 1 {
		o.Logger = s.logger.With("node", i+1)
	}
	cfg, err := s.local.node(s.config, i)
	if err != nil {
		return err
	}
	node, err := host.Start(ctx, cfg, o)
	if err != nil {
		return err
	}
	s.nodes = append(s.nodes, node)
	if s.flags.watch {
		return node.Watch(ctx)
	}
	return nil
}

// announce says that the nodes are ready. Whatever collects JSON logs usually
// collects standard output too, so that gets no banner.
func (s *server) announce() {
	urls := make([]string, len(s.nodes))
	for i, node := range s.nodes {
		urls[i] = node.URL()
	}
	s.logger.Info("ready", "url", strings.Join(urls, ","), "version", version(), "pid", os.Getpid())
	if s.config.Log.Format != "json" || console.New(s.app.stdout).IsTerminal() {
		fmt.Fprint(s.app.stdout, banner(s.config, urls, s.flags.watch))
	}
}

func (s *server) shutdown(ctx context.Context) error {
	defer s.hush()()
	limit := drainTimeout
	if s.config.Cluster != nil {
		limit += s.config.Cluster.HandoffTimeout
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	errs := make([]error, len(s.nodes))
	var wg sync.WaitGroup
	for i, node := range s.nodes {
		wg.Go(func() { errs[i] = node.Shutdown(ctx) })
	}
	wg.Wait()
	return cmp.Or(errs...)
}
