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

// staleClock is the age at which a reading of a member's clock is taken again,
// so that drift between the two clocks stays negligible.
const staleClock = 10 * time.Second

// hello describes this node. n.mu is held.
func (n *Node) hello() *peerpb.Hello {
	return &peerpb.Hello{
		Name:        n.opt.Self,
		Incarnation: n.incarnation,
		Weight:      uint32(n.opt.Weight),
		Phase:       n.phase,
		UptimeMs:    n.uptime().Milliseconds(),
	}
}

// greet exchanges hellos with the member.
func (m *member) greet(ctx context.Context) error {
	n := m.node
	n.mu.Lock()
	ours := n.hello()
	ours.Listed = m.listed
	n.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	var theirs peerpb.Hello
	if err := m.exchange(ctx, callHello, ours, &theirs); err != nil {
		return err
	}

	n.mu.Lock()
	defer n.mu.Unlock()
	if theirs.Name != m.name {
		return m.rename(&theirs)
	}
	m.observe(&theirs)
	m.clock = clockReading{millis(theirs.UptimeMs), time.Now()}
	if m.phase == peerpb.Phase_PHASE_GONE {
		return errGone
	}
	m.reachable, m.failed = true, false
	if m.settled != theirs.Settled {
		if m.settled = theirs.Settled; m.settled {
			n.noteGain() // it may have stood in for us until now
			n.rebalanceSoon()
		}
		n.notify()
	}
	return nil
}

// rename handles a listed URL whose node goes by another name, as when the list
// has a host name and the node advertises an address. All rings must use the
// same name, so the node's own wins. node.mu is held.
func (m *member) rename(h *peerpb.Hello) error {
	n := m.node
	_, malformed := n.opt.address(h.Name)
	if malformed != nil || !m.listed || h.Name == n.opt.Self && h.Incarnation != n.incarnation {
		return fmt.Errorf("%w: it calls itself %.300q; each node must advertise its own URL", errRejected, h.Name)
	}
	n.log.Info("member goes by another name", slog.String("listed", m.name), slog.String("name", h.Name))
	for url, name := range n.aliases {
		if name == m.name {
			n.aliases[url] = h.Name
		}
	}
	n.aliases[m.name] = h.Name
	delete(n.aliases, h.Name)
	n.reconcile()
	return errors.New("it goes by another name")
}

// observe takes in a hello from the member, request or reply. node.mu is held.
func (m *member) observe(h *peerpb.Hello) {
	n := m.node
	if h.Incarnation != m.incarnation {
		if m.incarnation != 0 {
			m.markDownLocked(errors.New("it has restarted"))
		}
		// A write that ended before the member started is nothing to it.
		cutoff := time.Now().Add(-millis(h.UptimeMs) - 2*cache.WriteWindow)
		m.outbox.discardBefore(cutoff)
		if m.unsent.After(cutoff) {
			m.outbox.overflow(m.unsent)
		}
		m.unsent, m.clock = time.Time{}, clockReading{}
		m.incarnation, m.phase = h.Incarnation, peerpb.Phase_PHASE_SERVING
		m.weight = int(min(max(h.Weight, 1), maxWeight))
	}
	if h.Phase <= m.phase {
		return
	}
	m.phase = min(h.Phase, peerpb.Phase_PHASE_GONE)
	if m.phase == peerpb.Phase_PHASE_LEAVING {
		n.log.Info("member is leaving", slog.String("member", m.name))
	} else {
		// Calls that it is still answering are left to finish.
		n.log.Info("member has left", slog.String("member", m.name))
		m.reachable, m.routable, m.settled, m.failed = false, false, false, true
		if !m.listed {
			m.remove()
		}
	}
	n.reroute()
}

// answerHello is the receiving side of greet.
func (n *Node) answerHello(h *peerpb.Hello) *peerpb.Hello {
	n.mu.Lock()
	defer n.mu.Unlock()
	m := n.members[h.Name]
	if m == nil && h.Listed && h.Name != n.opt.Self && h.Phase != peerpb.Phase_PHASE_GONE {
		if m = n.admit(h.Name); m != nil {
			n.reroute()
		}
	}
	ours := n.hello()
	if m == nil {
		return ours
	}
	if h.Listed {
		m.claimed = time.Now()
	}
	m.observe(h)
	// Two nodes that cannot settle must not nudge each other in a tight loop.
	if !m.reachable && m.phase != peerpb.Phase_PHASE_GONE && time.Since(m.nudged) > probeEvery/4 {
		m.nudged = time.Now()
		m.nudge()
	}
	ours.Settled = m.routable && m.outbox.size() == 0
	return ours
}

// stamp dates a request with a time that the member's clock has surely reached.
func (m *member) stamp(ctx context.Context) (*peerpb.Stamp, error) {
	read := func() (*peerpb.Stamp, bool) {
		m.node.mu.Lock()
		defer m.node.mu.Unlock()
		age := time.Since(m.clock.at)
		return &peerpb.Stamp{Incarnation: m.incarnation, UptimeMs: (m.clock.uptime + age).Milliseconds()}, age < staleClock
	}
	if stamp, fresh := read(); fresh {
		return stamp, nil
	}
	if err := m.greet(ctx); err != nil {
		return nil, m.unreachable(err)
	}
	stamp, _ := read()
	return stamp, nil
}

// sentAt returns the moment, on this node's clock, that a stamp names. It is not
// ok if the request has been held up on the way: its sender may have given up,
// and later writes may have overtaken it.
func (n *Node) sentAt(s *peerpb.Stamp) (at time.Time, ok bool) {
	now, sent := n.uptime(), millis(s.GetUptimeMs())
	return n.started.Add(min(now, sent)), s.GetIncarnation() == n.incarnation && sent >= now-cache.WriteWindow
}
