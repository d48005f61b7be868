package cluster

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"fmt"
	"io"
	"log"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
	"golang.org/x/sync/errgroup"

	"github.com/ringfill/ringfill/internal/config"
)

const (
	// rejoinEvery is how often the seeds that are not members are tried. That is
	// what finds a seed that starts late, and what heals a partition.
	rejoinEvery = time.Second
	// rememberLost is how long a member that has dropped out is tried as a seed.
	rememberLost = 10 * time.Minute
	leaveTime    = time.Second
	seedTime     = 2 * time.Second
)

// gossip finds the members, and their failures, with hashicorp/memberlist. A
// node's name there is its peer URL.
type gossip struct {
	log      *slog.Logger
	config   *memberlist.Config
	tcp, udp io.Closer              // hold the ports until start
	list     *memberlist.Memberlist // nil until start
	changed  chan struct{}

	mu    sync.Mutex
	alive map[string]string    // peer URL to gossip address
	lost  map[string]time.Time // gossip address to when it dropped out
}

func newGossip(cfg config.Cluster, logger *slog.Logger) (*gossip, error) {
	g := &gossip{log: logger, changed: make(chan struct{}, 1), alive: make(map[string]string), lost: make(map[string]time.Time)}
	bind, err := net.ResolveTCPAddr("tcp", cfg.Gossip.Listen)
	if err != nil {
		return nil, fmt.Errorf("cluster.gossip.listen: %w", err)
	}
	if bind.IP == nil {
		bind.IP = net.IPv4zero
	}
	advertise, err := net.ResolveTCPAddr("tcp", cfg.Gossip.Advertise)
	if err != nil {
		return nil, fmt.Errorf("cluster.gossip.advertise: %w", err)
	}

	c := memberlist.DefaultLANConfig()
	c.Name = cfg.Advertise
	c.BindAddr, c.BindPort = bind.IP.String(), bind.Port
	c.AdvertiseAddr, c.AdvertisePort = advertise.IP.String(), advertise.Port
	c.Events = g
	c.Logger = log.New(logBridge{logger}, "", 0)
	// A frozen member is probed within about two intervals, suspected one later,
	// and dead after SuspicionMult more: 1.3 to 1.8 s in a cluster of up to ten.
	c.ProbeInterval, c.ProbeTimeout = 100*time.Millisecond, 50*time.Millisecond
	c.SuspicionMult, c.SuspicionMaxTimeoutMult, c.AwarenessMaxMultiplier = 12, 1, 2
	c.GossipInterval, c.PushPullInterval, c.TCPTimeout = 50*time.Millisecond, 10*time.Second, seedTime
	c.DeadNodeReclaimTime = time.Millisecond // a restarted node may have a new address
	if cfg.Secret != "" {
		if c.SecretKey, err = hkdf.Key(sha256.New, []byte(cfg.Secret), nil, "ringfill gossip key", 32); err != nil {
			return nil, err
		}
	}
	// The ports are held from now, so that a clash shows before loaders are built.
	if g.tcp, err = net.Listen("tcp", bind.String()); err != nil {
		return nil, listenError("cluster.gossip.listen", cfg.Gossip.Listen, err)
	}
	if g.udp, err = net.ListenPacket("udp", bind.String()); err != nil {
		g.tcp.Close()
		return nil, listenError("cluster.gossip.listen", cfg.Gossip.Listen+" (UDP)", err)
	}
	g.config = c
	return g, nil
}

// start begins to gossip.
func (g *gossip) start() (err error) {
	g.tcp.Close()
	g.udp.Close()
	if g.list, err = memberlist.Create(g.config); err != nil {
		return fmt.Errorf("cluster.gossip: %w", err)
	}
	return nil
}

// join tries the seeds once, and then keeps the members current until ctx ends.
func (g *gossip) join(ctx context.Context, work *sync.WaitGroup, setMembers func([]string), seeds func() []string) {
	publish := func() {
		g.mu.Lock()
		urls := slices.Sorted(maps.Keys(g.alive))
		g.mu.Unlock()
		setMembers(urls)
	}
	if err := g.trySeeds(seeds()); err != nil && g.list.NumMembers() == 1 {
		g.log.Info("no gossip seed has answered yet; still trying", slog.String("error", strings.Join(strings.Fields(err.Error()), " ")))
	}
	publish()
	work.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-g.changed:
				publish()
			}
		}
	})
	work.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(rejoinEvery):
				_ = g.trySeeds(seeds()) // said once above; a seed may stay away for good
			}
		}
	})
}

// trySeeds contacts, all at once, the seeds and lost members that are not alive.
func (g *gossip) trySeeds(seeds []string) error {
	g.mu.Lock()
	maps.DeleteFunc(g.lost, func(_ string, at time.Time) bool { return time.Since(at) > rememberLost })
	seeds = slices.AppendSeq(slices.Clone(seeds), maps.Keys(g.lost))
	alive := slices.Collect(maps.Values(g.alive))
	g.mu.Unlock()

	slices.Sort(seeds)
	var tries errgroup.Group
	for _, seed := range slices.Compact(seeds) {
		tries.Go(func() error {
			absent, err := absentAddresses(seed, alive)
			if len(absent) > 0 {
				_, err = g.list.Join(absent)
			}
			return err
		})
	}
	return tries.Wait()
}

// absentAddresses resolves seed, which may name many nodes, and leaves out the alive.
func absentAddresses(seed string, alive []string) ([]string, error) {
	host, port, err := net.SplitHostPort(seed)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), seedTime)
	defer cancel()
	addrs, err := net.DefaultResolver.LookupHost(ctx, host)
	for i, ip := range addrs {
		addrs[i] = net.JoinHostPort(ip, port)
	}
	return slices.DeleteFunc(addrs, func(addr string) bool { return slices.Contains(alive, addr) }), err
}

func (g *gossip) close() {
	if g.list == nil {
		g.tcp.Close()
		g.udp.Close()
		return
	}
	_ = g.list.Leave(leaveTime) // if that is not heard, the others find out by probing
	_ = g.list.Shutdown()
}

// NotifyJoin, NotifyLeave and NotifyUpdate are memberlist's EventDelegate. They
// run under its lock, so they only take notes.
func (g *gossip) NotifyJoin(n *memberlist.Node) {
	g.note(func() {
		g.alive[n.Name] = n.Address()
		delete(g.lost, n.Address())
	})
}

func (g *gossip) NotifyLeave(n *memberlist.Node) {
	g.note(func() {
		delete(g.alive, n.Name)
		g.lost[n.Address()] = time.Now()
	})
}

func (g *gossip) NotifyUpdate(n *memberlist.Node) { g.NotifyJoin(n) }

func (g *gossip) note(change func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	change()
	select {
	case g.changed <- struct{}{}:
	default:
	}
}

// logBridge passes memberlist's log lines on. They are many and mostly routine,
// so only those about a wrong secret or a name in use are warnings.
type logBridge struct{ log *slog.Logger }

func (b logBridge) Write(line []byte) (int, error) {
	text, level := strings.TrimSpace(string(line)), slog.LevelDebug
	if strings.Contains(text, "crypt") || strings.Contains(text, "Conflicting address") {
		level = slog.LevelWarn
	}
	b.log.Log(context.Background(), level, "gossip", slog.String("detail", text))
	return len(line), nil
}
