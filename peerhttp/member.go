package peerhttp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/peerhttp/internal/peerpb"
)

const (
	// A frozen member is given up on within probeEvery+probeTimeout. Probes have a
	// connection of their own and never touch a loader.
	probeEvery   = 200 * time.Millisecond
	probeTimeout = 1500 * time.Millisecond

	// guestTime is how long a node that is not on our list stays in the audience
	// of our writes after it was last listed, or last claimed us as a member.
	guestTime = 5 * time.Second
)

// A member is another node. It is either listed, and owns keys while it
// answers, or a guest: a node that counts us as a member although our list does
// not have it, as happens while a change of membership spreads. A guest owns
// nothing here, but it serves reads, so it is told of every write.
type member struct {
	node *Node
	name string
	peer cache.Peer
	pool *pool
	wake chan struct{}
	ctx  context.Context // ends when the member is removed
	stop context.CancelFunc

	// The rest is guarded by node.mu.
	listed  bool
	claimed time.Time // when it was last listed, or last claimed us
	nudged  time.Time // when its hello last brought a probe forward

	reachable bool // its last probe or call was answered
	routable  bool // and since then it has been given all that it missed
	used      bool // it has been routable at some time
	failed    bool // the opposite of reachable, but false before the first probe
	refusing  bool // nothing listens at its address
	settled   bool // it says that it has reached us and owes us nothing
	lastError string

	incarnation uint64
	phase       peerpb.Phase
	weight      int
	clock       clockReading

	outbox   outbox
	unsent   time.Time // of our last write from before it was a member
	caughtUp time.Time // when it was last given something that it had missed
}

// A clockReading pairs a member's uptime with a moment, on our clock, that is
// no earlier than the reading.
type clockReading struct {
	uptime time.Duration
	at     time.Time
}

// admit returns the member of this name, making a guest of it if it is new. It
// returns nil if there is no room or the node is closed. n.mu is held.
func (n *Node) admit(name string) *member {
	if m := n.members[name]; m != nil {
		return m
	}
	addr, err := n.opt.address(name)
	if err != nil || len(n.members) >= 2*maxMembers || n.ctx.Err() != nil {
		return nil
	}
	m := &member{
		node: n, name: name, pool: newPool(addr, n.opt.TLS), wake: make(chan struct{}, 1),
		claimed: time.Now(), weight: 1, unsent: n.lastWrite,
	}
	m.peer = nativePeer{m}
	if n.opt.Groupcache {
		m.peer = groupcachePeer{m}
	}
	m.ctx, m.stop = context.WithCancel(n.ctx)
	n.members[name] = m
	n.work.Go(m.tend)
	return m
}

// remove forgets the member and ends its calls. node.mu is held.
func (m *member) remove() {
	delete(m.node.members, m.name)
	m.stop()
	m.pool.close()
}

// owns reports whether the member is on the ring. node.mu is held.
func (m *member) owns() bool {
	if m.node.opt.Groupcache {
		// Such a node does not announce itself, and a refusal costs next to nothing,
		// so it is tried at each miss: then it is used from the moment it is back.
		return m.listed && (!m.failed || m.refusing)
	}
	return m.listed && m.routable && m.phase == peerpb.Phase_PHASE_SERVING
}

// nudge has the member's goroutine take its next turn now.
func (m *member) nudge() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

// tend probes the member and delivers what it missed, until it is removed.
func (m *member) tend() {
	n := m.node
	timer := time.NewTimer(0)
	defer timer.Stop()
	for hurry := time.Millisecond; ; {
		nudged := false
		select {
		case <-m.ctx.Done():
			return
		case <-m.wake:
			nudged = true
		case <-timer.C:
		}
		m.pool.trim()

		n.mu.Lock()
		if !m.listed && time.Since(m.claimed) > guestTime && m.ctx.Err() == nil {
			m.remove()
			n.reroute()
		}
		due := nudged || !n.opt.NoProbes || !m.routable || !m.settled || m.outbox.size() > 0
		n.mu.Unlock()
		if due && m.ctx.Err() == nil {
			if err := m.check(); err != nil {
				m.markDown(err)
			}
		}

		// Until the member has reached us too, Join is waiting: ask again sooner.
		n.mu.Lock()
		if m.reachable && !m.settled {
			hurry = min(2*hurry, probeEvery)
			timer.Reset(hurry)
		} else {
			hurry = time.Millisecond
			timer.Reset(probeEvery)
		}
		n.mu.Unlock()
	}
}

func (m *member) check() error {
	if m.node.opt.Groupcache {
		return groupcachePeer{m}.probe()
	}
	if err := m.greet(m.ctx); err != nil {
		return err
	}
	if err := m.brief(); err != nil {
		return err
	}
	if err := m.redeliver(); err != nil {
		return err
	}
	m.markUp()
	return nil
}

var errGone = errors.New("it has shut down")

// markDown routes around the member and fails the calls that wait on it.
func (m *member) markDown(cause error) {
	m.node.mu.Lock()
	defer m.node.mu.Unlock()
	m.markDownLocked(cause)
}

func (m *member) markDownLocked(cause error) {
	n := m.node
	if m.ctx.Err() != nil {
		return
	}
	gone, refusing := m.phase == peerpb.Phase_PHASE_GONE, errors.Is(cause, errRefused)
	// A wrong secret or certificate is worth a line even if it was down already.
	if text := cause.Error(); !m.failed || errors.Is(cause, errRejected) && text != m.lastError {
		level := slog.LevelWarn
		if gone || refusing && m.incarnation == 0 {
			level = slog.LevelInfo
		}
		n.log.Log(n.ctx, level, "member is down", slog.String("member", m.name), slog.String("reason", text))
		m.lastError = text
	}
	if !errors.Is(cause, errGone) { // even if it was down: a call may have been routed just before
		m.pool.reset()
	}
	if m.failed && m.refusing == refusing {
		return
	}
	lost := m.routable && !gone
	m.reachable, m.routable, m.settled, m.failed, m.refusing = false, false, false, true, refusing
	n.cutOff = n.cutOff || lost && n.alone() && !n.opt.Groupcache
	n.reroute()
}

// markUp routes to the member again, unless it is still owed something.
func (m *member) markUp() {
	n := m.node
	n.mu.Lock()
	defer n.mu.Unlock()
	if m.routable || !m.reachable || m.outbox.size() > 0 || m.ctx.Err() != nil {
		return
	}
	if n.cutOff {
		// The others' queues would tell us what we missed, but not if they restarted.
		n.log.Warn("this node was cut off from all members; dropping all entries")
		n.dropAll()
	}
	m.routable, m.used, n.cutOff = true, true, false
	n.log.Info("member is up", slog.String("member", m.name))
	n.reroute()
}

// alone reports whether no member is routable. n.mu is held.
func (n *Node) alone() bool {
	for _, m := range n.members {
		if m.routable {
			return false
		}
	}
	return true
}

// unreachable is the error of a call that the member did not answer.
func (m *member) unreachable(cause error) error {
	return fmt.Errorf("%w: %s: %w", cache.ErrUnreachable, m.name, cause)
}
