package peerhttp

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/peerhttp/internal/peerpb"
)

func (c cluster) Broadcast(group string, inv cache.Invalidation) (unconfirmed []string) {
	ctx, cancel := context.WithTimeout(c.ctx, cache.WriteWindow)
	defer cancel()
	b := broadcast{
		node: c.Node,
		inv:  &peerpb.Invalidation{Group: group, Key: []byte(inv.Key), Owner: inv.Owner},
		seen: make(map[*member]bool),
	}
	// A node that joins meanwhile could copy the old value from a member that has
	// not heard yet, so the broadcast ends only when there is nobody new.
	for b.round(ctx) {
	}
	b.relay()
	slices.Sort(b.missedBy)
	return b.missedBy
}

// A broadcast carries one invalidation to every member.
type broadcast struct {
	node *Node
	inv  *peerpb.Invalidation
	seen map[*member]bool

	// These are guarded by node.mu.
	confirmed []*member
	missedBy  []string
	news      bool // someone in confirmed has not heard of all in missedBy
}

// round sends to the members not yet seen, and reports whether there were any.
func (b *broadcast) round(ctx context.Context) bool {
	n := b.node
	n.mu.Lock()
	n.lastWrite = time.Now()
	var targets []*member
	for _, m := range n.members {
		if b.seen[m] {
			continue
		}
		b.seen[m] = true
		if m.failed && m.name != b.inv.Owner { // known to be down: no write waits for it
			b.miss(m)
		} else {
			targets = append(targets, m)
		}
	}
	msg := &peerpb.Invalidations{Invalidations: []*peerpb.Invalidation{b.inv}, MissedBy: slices.Clone(b.missedBy)}
	b.news = b.news && len(b.confirmed) > 0
	n.mu.Unlock()

	var sent sync.WaitGroup
	for _, m := range targets {
		sent.Go(func() {
			var err error
			isOwner := m.name == b.inv.Owner
			if !isOwner || len(msg.MissedBy) > 0 {
				err = m.call(ctx, callInvalidate, msg, new(peerpb.Receipt))
			}
			n.mu.Lock()
			defer n.mu.Unlock()
			if err == nil || isOwner {
				b.confirmed = append(b.confirmed, m)
			} else {
				b.miss(m)
			}
		})
	}
	sent.Wait()
	return len(targets) > 0
}

// miss queues the invalidation for m. node.mu is held.
func (b *broadcast) miss(m *member) {
	if m.phase == peerpb.Phase_PHASE_GONE && !m.listed {
		return // it has said goodbye meanwhile
	}
	m.owe(b.inv)
	b.missedBy, b.news = append(b.missedBy, m.name), true
}

// relay tells the members that confirmed who did not. They queue the
// invalidation too, so it arrives even if this node dies or is the only one
// that cannot get through.
func (b *broadcast) relay() {
	n := b.node
	n.mu.Lock()
	defer n.mu.Unlock()
	if !b.news || n.ctx.Err() != nil {
		return
	}
	msg := &peerpb.Invalidations{Invalidations: []*peerpb.Invalidation{b.inv}, MissedBy: slices.Clone(b.missedBy), RelayOnly: true}
	for _, m := range b.confirmed {
		n.work.Go(func() {
			ctx, cancel := context.WithTimeout(n.ctx, cache.WriteWindow)
			defer cancel()
			_ = m.call(ctx, callInvalidate, msg, new(peerpb.Receipt)) // our own queue has it regardless
		})
	}
}
