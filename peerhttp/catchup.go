package peerhttp

import (
	"context"
	"log/slog"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/peerhttp/internal/peerpb"
)

// owe queues an invalidation that the member has missed. node.mu is held.
func (m *member) owe(inv *peerpb.Invalidation) {
	m.outbox.add(inv, time.Now())
	if m.reachable {
		m.nudge()
	}
}

// redeliver sends the member what it has missed.
func (m *member) redeliver() error {
	n := m.node
	n.mu.Lock()
	if m.outbox.size() == 0 {
		n.mu.Unlock()
		return nil
	}
	msg, mark := m.outbox.message()
	n.mu.Unlock()

	if err := m.deliver(msg); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	m.outbox.delivered(mark)
	m.caughtUp = time.Now()
	return nil
}

// brief tells a member that is new, or back, what the other absent members are
// owed. It may be able to reach them although we cannot, and would then bring
// their old values over to us.
func (m *member) brief() error {
	n := m.node
	var debts []*peerpb.Invalidations
	n.mu.Lock()
	if m.routable {
		n.mu.Unlock()
		return nil
	}
	for name, other := range n.members {
		if other != m && other.failed && other.outbox.size() > 0 {
			msg, _ := other.outbox.message()
			msg.MissedBy, msg.RelayOnly, msg.Briefing = []string{name}, true, true
			debts = append(debts, msg)
		}
	}
	n.mu.Unlock()
	for _, msg := range debts {
		if err := m.deliver(msg); err != nil {
			return err
		}
	}
	return nil
}

func (m *member) deliver(msg *peerpb.Invalidations) error {
	ctx, cancel := context.WithTimeout(m.ctx, probeTimeout)
	defer cancel()
	return m.exchange(ctx, callInvalidate, msg, new(peerpb.Receipt))
}

// applyInvalidations is the receiving side of a broadcast, a redelivery or a
// briefing.
func (n *Node) applyInvalidations(from string, msg *peerpb.Invalidations) {
	if tainted := n.takeOverDebts(msg); msg.RelayOnly && !tainted {
		return
	}
	if msg.DropAll {
		n.log.Info("this node has missed writes; dropping all entries", slog.String("member", from))
		n.dropAll()
	}
	for _, inv := range msg.Invalidations {
		if n.group(inv.Group) == nil {
			n.strayUntil.Store(int64(n.uptime() + cache.WriteWindow))
		}
		// A group that is added just now either is found here or finds strayUntil.
		if g := n.group(inv.Group); g != nil {
			g.Local().Invalidate(cache.Invalidation{Key: string(inv.Key), Owner: inv.Owner})
		}
	}
}

// takeOverDebts queues msg for the members that missed it. For a briefing, it
// reports whether this node may hold old values that came from one of them.
func (n *Node) takeOverDebts(msg *peerpb.Invalidations) (tainted bool) {
	if len(msg.MissedBy) == 0 {
		return false
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, name := range msg.MissedBy {
		m := n.members[name]
		if m == nil {
			continue
		}
		for _, inv := range msg.Invalidations {
			m.owe(inv)
		}
		if !msg.Briefing {
			continue
		}
		// To drop everything is dear, so that is only for a member in use now.
		tainted = tainted || m.routable || m.used && !msg.DropAll
		if msg.DropAll {
			m.outbox.overflow(time.Now())
		}
		if m.routable { // until it has caught up
			m.routable = false
			m.nudge()
			n.reroute()
		}
	}
	return tainted
}
