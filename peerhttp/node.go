package peerhttp

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/peerhttp/internal/peerpb"
)

// joinTime bounds Join's wait for members that answer but do not settle.
const joinTime = 3 * time.Second

// A Node is one member of a cluster. Start it in this order: [NewNode]; make
// the groups with [Node.Cluster]; [Node.SetGroups]; [Node.Serve];
// [Node.SetMembers]; [Node.Join]. Stop it with [Node.Handoff], then
// [Node.Close]. Its methods are safe for concurrent use.
type Node struct {
	opt         Options
	log         *slog.Logger
	token       string // the Authorization header; empty without a secret
	incarnation uint64
	started     time.Time

	groups atomic.Pointer[groupSet]
	routes atomic.Pointer[routes]
	// gainedAt is the uptime at which this node last came to own keys that others
	// may still hold.
	gainedAt atomic.Int64
	// strayUntil is the uptime until which a write to a group that this node lacks
	// may still be on its way to other members.
	strayUntil atomic.Int64

	mu        sync.Mutex
	phase     peerpb.Phase
	listed    []string           // as given to SetMembers
	aliases   map[string]string  // listed URLs whose node calls itself otherwise
	members   map[string]*member // by name: the listed, and the guests
	cutOff    bool               // the last member in reach went silent without a goodbye
	lastWrite time.Time          // of the last broadcast from here
	changed   chan struct{}      // closed and replaced when a member's state changes

	server    *server
	rebalance chan struct{}
	ctx       context.Context // ends with Close
	cancel    context.CancelFunc
	work      sync.WaitGroup
}

type groupSet struct {
	byName map[string]*cache.Group
	// maxMessage bounds a request or reply: the largest value, or a full batch.
	maxMessage int
}

// NewNode returns a node that is alone in its cluster and has no groups.
func NewNode(o Options) (*Node, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	o.Weight = max(1, o.Weight)
	n := &Node{
		opt:         o,
		log:         o.Logger,
		incarnation: rand.Uint64() | 1,
		started:     time.Now(),
		aliases:     make(map[string]string),
		members:     make(map[string]*member),
		changed:     make(chan struct{}),
		rebalance:   make(chan struct{}, 1),
	}
	if n.log == nil {
		n.log = slog.New(slog.DiscardHandler)
	}
	if o.Secret != "" {
		// The secret may key other things too, so it does not travel itself.
		mac := hmac.New(sha256.New, []byte(o.Secret))
		mac.Write([]byte("ringfill peer token"))
		n.token = fmt.Sprintf("Bearer %x", mac.Sum(nil))
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.server = newServer(n)
	n.SetGroups()
	n.reroute()
	n.work.Go(n.keepBalanced)
	return n, nil
}

// Cluster returns the value for [cache.Options.Cluster].
func (n *Node) Cluster() cache.Cluster { return cluster{n} }

// SetGroups replaces the groups that the other members can reach. Call it
// before a new group serves its first read, or it may miss an invalidation. A
// group that takes another's name must name it in [cache.Options.Replaces].
func (n *Node) SetGroups(groups ...*cache.Group) {
	set := &groupSet{byName: make(map[string]*cache.Group, len(groups))}
	largest := int64(cache.MaxBatchBytes)
	for _, g := range groups {
		set.byName[g.Name()] = g
		largest = max(largest, g.Local().Options().MaxValue)
	}
	set.maxMessage = int(largest) + cache.MaxBatch*(cache.MaxKey+1024)
	before := n.groups.Swap(set)
	if n.uptime() < time.Duration(n.strayUntil.Load()) {
		for name, g := range set.byName {
			if before.byName[name] == nil { // it must not copy from a member that has yet to hear
				g.Local().Invalidate(cache.Invalidation{})
			}
		}
	}
}

func (n *Node) group(name string) *cache.Group { return n.groups.Load().byName[name] }

// SetMembers replaces the members' URLs, of which there may be 1,024. This node
// is a member whether it is among them or not. A member takes its share of the
// keys once it has answered.
func (n *Node) SetMembers(urls ...string) error {
	if len(urls) > maxMembers {
		return fmt.Errorf("%d members are more than the %d allowed", len(urls), maxMembers)
	}
	for _, url := range urls {
		if _, err := n.opt.address(url); err != nil {
			return err
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if slices.Equal(urls, n.listed) {
		return nil
	}
	n.listed = slices.Clone(urls)
	maps.DeleteFunc(n.aliases, func(url, _ string) bool { return !slices.Contains(urls, url) })
	n.reconcile()
	return nil
}

// reconcile makes the members match the list. n.mu is held.
func (n *Node) reconcile() {
	wanted := make(map[string]string, len(n.listed)) // name to URL
	for _, url := range n.listed {
		name, aliased := n.aliases[url]
		if !aliased {
			name = url
		}
		wanted[name] = url
	}
	delete(wanted, n.opt.Self)
	for name, m := range n.members {
		if _, ok := wanted[name]; !ok && m.listed {
			m.listed, m.claimed = false, time.Now()
			if _, aliased := n.aliases[name]; aliased || m.phase == peerpb.Phase_PHASE_GONE || n.opt.Groupcache {
				m.remove()
			} else if n.opt.NoProbes && m.phase == peerpb.Phase_PHASE_SERVING {
				m.markDownLocked(errors.New("the failure detector has given up on it"))
			}
		}
	}
	for name, url := range wanted {
		if m := n.admit(name); m != nil {
			addr, _ := n.opt.address(url)
			m.pool.aim(addr)
			if !m.listed {
				m.listed = true
				m.nudge()
			}
		}
	}
	n.reroute()
}

// Join waits until each member has failed to answer, or has taken this node
// onto its ring and told it of the writes that it missed. Serve reads only
// after that. It waits three seconds at most, and fails only if ctx ends.
func (n *Node) Join(ctx context.Context) error {
	defer n.noteGain()
	giveUp := time.NewTimer(joinTime)
	defer giveUp.Stop()
	for {
		n.mu.Lock()
		joined, changed := true, n.changed
		for _, m := range n.members {
			joined = joined && (m.failed || m.settled && m.routable)
		}
		n.mu.Unlock()
		if joined {
			return nil
		}
		select {
		case <-changed:
		case <-giveUp.C:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Close tells the members that this node is gone, and stops its listeners and
// connections. Stop serving reads first: no invalidation arrives afterwards.
func (n *Node) Close() {
	n.announce(n.ctx, peerpb.Phase_PHASE_GONE)
	n.server.close()
	n.mu.Lock()
	n.cancel()
	for _, m := range n.members {
		m.remove()
	}
	n.reroute()
	n.mu.Unlock()
	n.work.Wait()
}

// announce enters a later phase and tells the members that can be reached.
func (n *Node) announce(ctx context.Context, phase peerpb.Phase) {
	if n.opt.Groupcache {
		return
	}
	n.mu.Lock()
	n.phase = max(n.phase, phase)
	members := slices.Collect(maps.Values(n.members))
	members = slices.DeleteFunc(members, func(m *member) bool { return !m.reachable })
	n.mu.Unlock()

	var told sync.WaitGroup
	for _, m := range members {
		told.Go(func() { _ = m.greet(ctx) }) // one that does not hear of it finds out by itself
	}
	told.Wait()

	// Only now do this node's own reads go to the heirs, who know where to look.
	n.mu.Lock()
	defer n.mu.Unlock()
	n.reroute()
}

// dropAll empties every group, because this node may have missed a write.
func (n *Node) dropAll() {
	for _, g := range n.groups.Load().byName {
		g.Local().Drop()
	}
}

func (n *Node) uptime() time.Duration { return time.Since(n.started) }

// notify wakes those who wait for a member's state. n.mu is held.
func (n *Node) notify() {
	close(n.changed)
	n.changed = make(chan struct{})
}
