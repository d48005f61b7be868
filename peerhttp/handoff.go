package peerhttp

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/peerhttp/internal/peerpb"
)

const (
	// A handoff message is sent once it holds this much.
	parcelEntries = 1000
	parcelBytes   = 1 << 20
	// rebalanceTime bounds one move of entries to a member that has come up.
	rebalanceTime = inheritTime
)

// Handoff takes this node off the ring, here and at the other members, and gives
// its entries, most recently used first, to those that inherit them. It returns
// when that is done or ctx ends. The node goes on answering until Close.
func (n *Node) Handoff(ctx context.Context) {
	n.announce(context.WithoutCancel(ctx), peerpb.Phase_PHASE_LEAVING)
	began := time.Now()
	if moved := n.moveEntries(ctx, false); !n.opt.Groupcache {
		n.log.Info("handed over entries", slog.Int64("entries", moved),
			slog.Duration("took", time.Since(began).Round(time.Millisecond)), slog.Bool("cut_short", ctx.Err() != nil))
	}
}

func (n *Node) rebalanceSoon() {
	select {
	case n.rebalance <- struct{}{}:
	default:
	}
}

// keepBalanced gives a member that comes up the entries that are now its own.
// Asking their former owner would only save the keys that are read soon.
func (n *Node) keepBalanced() {
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-n.rebalance:
		}
		n.mu.Lock()
		leaving := n.phase != peerpb.Phase_PHASE_SERVING
		n.mu.Unlock()
		if leaving {
			continue
		}
		ctx, cancel := context.WithTimeout(n.ctx, rebalanceTime)
		if moved := n.moveEntries(ctx, true); moved > 0 {
			n.log.Info("moved entries to their new owners", slog.Int64("entries", moved))
		}
		cancel()
	}
}

// moveEntries sends each entry that another member owns to that member, all
// groups at once, and frees it here if release is set.
func (n *Node) moveEntries(ctx context.Context, release bool) int64 {
	if n.opt.Groupcache {
		return 0
	}
	var moved atomic.Int64
	var groups sync.WaitGroup
	for _, g := range n.groups.Load().byName {
		groups.Go(func() {
			parcels := make(map[cache.Peer]*parcel)
			for key := range g.Local().Keys() {
				if ctx.Err() != nil {
					return
				}
				heir := n.Cluster().Owner(key, nil)
				if heir == nil {
					continue
				}
				if parcels[heir] == nil {
					parcels[heir] = &parcel{to: heir.(nativePeer).member, group: g, release: release, moved: &moved}
				}
				parcels[heir].add(ctx, key)
			}
			for _, p := range parcels {
				p.send(ctx)
			}
		})
	}
	groups.Wait()
	return moved.Load()
}

// A parcel collects one group's entries for one member.
type parcel struct {
	to      *member
	group   *cache.Group
	release bool
	moved   *atomic.Int64

	keys    []string
	sent    int64 // bytes of keys and values
	stopped bool
}

func (p *parcel) add(ctx context.Context, key string) {
	if p.stopped {
		return
	}
	if p.keys = append(p.keys, key); len(p.keys) == parcelEntries {
		p.send(ctx)
	}
}

// send delivers the collected keys, in as many messages as their values need.
func (p *parcel) send(ctx context.Context) {
	for deferrals := 0; len(p.keys) > 0 && !p.stopped; {
		if p.to.node.OwnerOf(p.keys[0]) != p.to.name { // it has gone down or begun to leave
			p.keys = p.keys[1:]
			continue
		}
		taken, receipt, err := p.offer(ctx)
		switch {
		case err != nil || receipt.Unwanted:
			p.stopped = true
		case receipt.Deferred:
			deferrals++
			select {
			case <-time.After(probeEvery / 4):
				p.stopped = deferrals == 20
			case <-ctx.Done():
				p.stopped = true
			}
		default:
			p.keys = p.keys[taken:]
			// The coldest of our entries are not worth the warmer half of the heir's.
			p.stopped = receipt.Full && p.sent > p.group.Local().Options().Memory/2
		}
	}
	p.keys = nil
}

// offer sends one message, with the first taken of the keys.
func (p *parcel) offer(ctx context.Context) (taken int, receipt *peerpb.Receipt, err error) {
	msg := &peerpb.Handoff{Group: p.group.Name()}
	if msg.Stamp, err = p.to.stamp(ctx); err != nil {
		return 0, nil, err
	}
	local, size := p.group.Local(), 0
	for ; taken < len(p.keys) && size < parcelBytes; taken++ {
		key := p.keys[taken]
		if a := local.Held(key); !errors.Is(a.Err, cache.ErrUnreachable) {
			msg.Keys, msg.Answers = append(msg.Keys, []byte(key)), append(msg.Answers, encodeAnswer(a))
			size += len(key) + len(a.Data)
		}
	}
	receipt = new(peerpb.Receipt)
	if err := p.to.call(ctx, callHandoff, msg, receipt); err != nil || receipt.Unwanted || receipt.Deferred {
		return 0, receipt, err
	}
	p.sent += int64(size)
	p.moved.Add(int64(len(msg.Keys)))
	for _, key := range msg.Keys {
		// If the heir has begun to leave meanwhile, the key may be ours again.
		if p.release && p.to.node.OwnerOf(string(key)) == p.to.name {
			local.Release(string(key))
		}
	}
	return taken, receipt, nil
}

// adopt is the receiving side of a handoff.
func (n *Node) adopt(from string, msg *peerpb.Handoff) *peerpb.Receipt {
	g := n.group(msg.Group)
	if g == nil || len(msg.Answers) > 0 && msg.Answers[0].GetVersion() != g.Local().Options().Version {
		return &peerpb.Receipt{Unwanted: true}
	}
	asOf, timely := n.sentAt(msg.Stamp)
	n.mu.Lock()
	// A sender that has missed a write may be offering what the write replaced.
	m := n.members[from]
	current := m != nil && m.routable && m.outbox.size() == 0 && asOf.After(m.caughtUp)
	leaving := n.phase != peerpb.Phase_PHASE_SERVING
	n.mu.Unlock()
	switch {
	case leaving:
		return &peerpb.Receipt{Unwanted: true}
	case !timely || !current:
		return &peerpb.Receipt{Deferred: true}
	}
	// Within a message the coldest go in first, and so are evicted first.
	for i := len(msg.Keys) - 1; i >= 0; i-- {
		g.Local().Adopt(from, asOf, string(msg.Keys[i]), decodeAnswer(msg.Answers[i], from))
	}
	stats := g.Stats()
	return &peerpb.Receipt{Full: stats.Bytes > stats.Budget/10*9}
}
