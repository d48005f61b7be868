// Package cluster makes a peerhttp.Node of a config: it binds the peer
// listener, loads the certificates, and finds the members by a static list, DNS
// or gossip.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/peerhttp"
)

// Options are what a Cluster needs besides its config.
type Options struct {
	Logger *slog.Logger
	// OnCall is as in peerhttp.Options.
	OnCall func(peer, op string, d time.Duration, err error)
	// Resolver looks up cluster.dns. Nil means the system's.
	Resolver *net.Resolver
}

// A Cluster is this node's membership of one.
type Cluster struct {
	node     *peerhttp.Node
	log      *slog.Logger
	resolver *net.Resolver
	listener net.Listener
	identity *identity // nil without TLS
	gossip   *gossip   // nil unless the members are found so

	mu  sync.Mutex
	cfg config.Cluster // as in force

	ctx    context.Context // ends with Close
	cancel context.CancelFunc
	work   sync.WaitGroup
}

// New binds the cluster's ports, but shows itself to nobody until Join.
func New(cfg config.Cluster, o Options) (*Cluster, error) {
	c := &Cluster{cfg: cfg, log: o.Logger, resolver: o.Resolver}
	if c.log == nil {
		c.log = slog.New(slog.DiscardHandler)
	}
	options := peerhttp.Options{
		Self:       cfg.Advertise,
		Weight:     cfg.Weight,
		Secret:     cfg.Secret,
		Groupcache: cfg.Protocol == config.ProtocolGroupcache,
		NoProbes:   cfg.Gossip != nil,
		OnCall:     o.OnCall,
		Logger:     c.log,
	}
	if cfg.TLS != nil {
		c.identity = new(identity)
		if err := c.identity.load(*cfg.TLS); err != nil {
			return nil, err
		}
		options.TLS = c.identity.config.Load
	}
	var err error
	if c.node, err = peerhttp.NewNode(options); err != nil {
		return nil, fmt.Errorf("cluster: %w", err)
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	if c.listener, err = net.Listen("tcp", cfg.Listen); err != nil {
		err = listenError("cluster.listen", cfg.Listen, err)
	} else if cfg.Gossip != nil {
		c.gossip, err = newGossip(cfg, c.log)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Check finds what New would refuse, without binding a port.
func Check(cfg config.Cluster) error {
	if cfg.TLS == nil {
		return nil
	}
	return new(identity).load(*cfg.TLS)
}

func listenError(field, addr string, err error) error {
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%s: %s is in use; stop what listens there, or choose another port", field, addr)
	}
	return fmt.Errorf("%s: cannot listen on %s; choose an address of this machine: %w", field, addr, err)
}

// Peers returns the value for cache.Options.Cluster.
func (c *Cluster) Peers() cache.Cluster { return c.node.Cluster() }

// SetGroups replaces the groups that the members can reach.
func (c *Cluster) SetGroups(groups []*cache.Group) { c.node.SetGroups(groups...) }

// Members returns this node and the others, by URL.
func (c *Cluster) Members() []peerhttp.Member { return c.node.Members() }

// Owner returns the URL of the member that owns key.
func (c *Cluster) Owner(key string) string { return c.node.OwnerOf(key) }

// Join starts to answer the members, finds them and greets them. Members that
// cannot be found or reached yet are no error: they are looked for from then on.
func (c *Cluster) Join(ctx context.Context) error {
	c.work.Go(func() {
		if err := c.node.Serve(c.listener); err != nil {
			c.log.Error("the peer listener has stopped", slog.String("error", err.Error()))
		}
	})
	switch cfg := c.config(); {
	case cfg.Gossip != nil:
		if err := c.gossip.start(); err != nil {
			return err
		}
		c.gossip.join(c.ctx, &c.work, c.setMembers, func() []string { return c.config().Gossip.Join })
	case cfg.DNS != "":
		w := &dnsWatch{cluster: c}
		w.refresh(ctx)
		c.work.Go(func() { w.run(c.ctx) })
	default:
		if err := c.node.SetMembers(cfg.Peers...); err != nil {
			return fmt.Errorf("cluster.peers: %w", err)
		}
	}
	return c.node.Join(ctx)
}

func (c *Cluster) setMembers(urls []string) {
	if err := c.node.SetMembers(urls...); err != nil {
		c.log.Warn("keeping the last members", slog.String("error", err.Error()))
	}
}

func (c *Cluster) config() config.Cluster {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.cfg
}

// Reload takes over the settings that can change while the node runs, and names
// the changed ones that cannot. After an error nothing has changed.
func (c *Cluster) Reload(next config.Cluster) (needRestart []string, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.cfg
	same := func(field string, equal bool) bool {
		if !equal {
			needRestart = append(needRestart, "cluster."+field)
		}
		return equal
	}
	same("listen", now.Listen == next.Listen)
	same("secret", now.Secret == next.Secret)
	same("weight", now.Weight == next.Weight)
	same("protocol", now.Protocol == next.Protocol)
	sameName := same("advertise", now.Advertise == next.Advertise)
	sameTLS := same("tls", (now.TLS == nil) == (next.TLS == nil))
	sameDNS := same("dns", (now.DNS == "") == (next.DNS == ""))
	sameGossip := same("gossip", slices.Equal(addressesOf(now.Gossip), addressesOf(next.Gossip)))

	if sameTLS && next.TLS != nil {
		if err := c.identity.load(*next.TLS); err != nil {
			return nil, err
		}
		now.TLS = next.TLS
	}
	// The new list was written for the new name and scheme, so it waits for them.
	if sameName && sameTLS && sameDNS && sameGossip {
		now.Peers, now.DNS, now.Gossip = next.Peers, next.DNS, next.Gossip
		if len(now.Peers) > 0 {
			c.setMembers(now.Peers)
		}
	}
	now.HandoffTimeout = next.HandoffTimeout
	c.cfg = now
	return needRestart, nil
}

func addressesOf(g *config.Gossip) []string {
	if g == nil {
		return nil
	}
	return []string{g.Listen, g.Advertise}
}

// Handoff leaves the ring and gives the entries to the members that inherit
// them, for handoff_timeout at most.
func (c *Cluster) Handoff(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, c.config().HandoffTimeout)
	defer cancel()
	c.node.Handoff(ctx)
}

// Close says goodbye to the members and frees the ports.
func (c *Cluster) Close() {
	c.cancel()
	c.node.Close()
	if c.gossip != nil {
		c.gossip.close()
	}
	if c.listener != nil {
		c.listener.Close()
	}
	c.work.Wait()
}
