package peerhttp

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/peerhttp/internal/peerpb"
	"github.com/ringfill/ringfill/ring"
)

const (
	// inheritTime is how long after gaining keys a node asks their former owners.
	inheritTime = time.Minute
	// maxTotalWeight is the sum past which all weights are scaled down, to bound
	// the size of the ring.
	maxTotalWeight = 8192
)

// owners is a ring, ours or groupcache's.
type owners interface {
	Owner(key string) string
	Successors(key string, n int) []string
	Shares() map[string]float64
}

// routes is an immutable picture of who owns what, read without a lock.
type routes struct {
	ring   owners
	onRing []ring.Member
	// before also has the members that answer but own nothing: those that are
	// leaving or have been taken off the list. It is nil if there are none.
	before  owners
	offRing []ring.Member
	peers   map[string]cache.Peer // all but this node
}

// reroute publishes the members' present states. n.mu is held.
func (n *Node) reroute() {
	defer n.notify()
	next := &routes{peers: make(map[string]cache.Peer, len(n.members))}
	for name, m := range n.members {
		next.peers[name] = m.peer
		switch point := (ring.Member{Name: name, Weight: m.weight}); {
		case m.owns():
			next.onRing = append(next.onRing, point)
		case m.routable:
			next.offRing = append(next.offRing, point)
		}
	}
	if n.phase == peerpb.Phase_PHASE_SERVING || len(next.onRing) == 0 {
		next.onRing = append(next.onRing, ring.Member{Name: n.opt.Self, Weight: n.opt.Weight})
	}
	byName := func(a, b ring.Member) int { return cmp.Compare(a.Name, b.Name) }
	if n.opt.Groupcache { // whose ring depends on the order of the list
		byName = func(a, b ring.Member) int { return slices.Index(n.listed, a.Name) - slices.Index(n.listed, b.Name) }
	}
	slices.SortFunc(next.onRing, byName)
	slices.SortFunc(next.offRing, byName)

	last := n.routes.Load()
	sameOwners := last != nil && slices.Equal(last.onRing, next.onRing)
	if sameOwners {
		next.ring = last.ring
	} else {
		next.ring = n.newRing(next.onRing)
	}
	if sameOwners && slices.Equal(last.offRing, next.offRing) {
		next.before = last.before
	} else if len(next.offRing) > 0 {
		next.before = n.newRing(slices.Concat(next.onRing, next.offRing))
	}
	n.routes.Store(next)
	if last != nil && !sameOwners && len(next.onRing) >= len(last.onRing) {
		n.rebalanceSoon()
	}
}

func (n *Node) newRing(members []ring.Member) owners {
	if n.opt.Groupcache {
		return newGroupcacheRing(members)
	}
	total := 0
	for _, m := range members {
		total += m.Weight
	}
	if total > maxTotalWeight {
		members = slices.Clone(members)
		for i := range members {
			members[i].Weight = max(1, members[i].Weight*maxTotalWeight/total)
		}
	}
	r, err := ring.New(members)
	if err != nil {
		panic(err) // the names are distinct and the weights in range
	}
	return r
}

func (n *Node) noteGain() { n.gainedAt.Store(int64(n.uptime())) }

// cluster is a Node as its groups see it.
type cluster struct{ *Node }

func (c cluster) Name() string { return c.opt.Self }

func (c cluster) Owner(key string, skip []cache.Peer) cache.Peer {
	r := c.routes.Load()
	if len(skip) == 0 {
		return r.peers[r.ring.Owner(key)]
	}
	for _, name := range r.ring.Successors(key, len(skip)+1) {
		if !slices.ContainsFunc(skip, func(p cache.Peer) bool { return p.Name() == name }) {
			return r.peers[name]
		}
	}
	return nil
}

func (c cluster) Former(key string) cache.Peer {
	r := c.routes.Load()
	gained := c.uptime()-time.Duration(c.gainedAt.Load()) < inheritTime
	if c.opt.Groupcache || !gained && r.before == nil || r.ring.Owner(key) != c.opt.Self {
		return nil
	}
	if r.before != nil {
		if name := r.before.Owner(key); name != c.opt.Self {
			return r.peers[name]
		}
	}
	if next := r.ring.Successors(key, 2); gained && len(next) == 2 {
		return r.peers[next[1]]
	}
	return nil
}

func (c cluster) Writable() error {
	if c.opt.Groupcache {
		return fmt.Errorf("%w: groupcache's protocol cannot invalidate the copies on other nodes", cache.ErrReadOnly)
	}
	return nil
}

// OwnerOf returns the URL of the member that owns key now.
func (n *Node) OwnerOf(key string) string { return n.routes.Load().ring.Owner(key) }

// A State is how a member stands, as this node sees it.
type State string

// The states of a member.
const (
	Up      State = "up"
	Down    State = "down"
	Leaving State = "leaving"
)

// A Member is one node of the cluster, as this node sees it.
type Member struct {
	URL    string
	Self   bool
	State  State
	Weight int
	// Share is the part of the keys that it owns, from 0 to 1.
	Share float64
	// Pending counts the invalidations that wait here to be delivered to it.
	Pending int
}

// Members returns this node and the members given to SetMembers, by URL.
func (n *Node) Members() []Member {
	shares := n.routes.Load().ring.Shares()
	state := func(answers bool, phase peerpb.Phase) State {
		switch {
		case !answers:
			return Down
		case phase != peerpb.Phase_PHASE_SERVING:
			return Leaving
		}
		return Up
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	all := []Member{{URL: n.opt.Self, Self: true, State: state(true, n.phase), Weight: n.opt.Weight, Share: shares[n.opt.Self]}}
	for name, m := range n.members {
		if m.listed {
			all = append(all, Member{URL: name, State: state(m.routable, m.phase), Weight: m.weight, Share: shares[name], Pending: m.outbox.size()})
		}
	}
	slices.SortFunc(all, func(a, b Member) int { return cmp.Compare(a.URL, b.URL) })
	return all
}
