package host

import (
	"context"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/host/internal/cluster"
	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/status"
)

// A membership is a node's place among others, or its lack of one. The exported
// methods are those of cluster.Cluster.
type membership interface {
	Peers() cache.Cluster
	SetGroups([]*cache.Group)
	Join(context.Context) error
	Reload(config.Cluster) (needRestart []string, err error)
	Handoff(context.Context)
	Owner(key string) string
	Close()
	report() []status.Member
}

func (n *Node) newMembership() (membership, error) {
	if n.first.Cluster == nil {
		return alone(n.URL()), nil
	}
	c, err := cluster.New(*n.first.Cluster, cluster.Options{Logger: n.opt.Logger, OnCall: n.metrics.PeerCall})
	return together{c}, err
}

// together is the membership of a cluster.
type together struct{ *cluster.Cluster }

// Handoff lasts for minUnready even if the entries have moved sooner, so that a
// client that has just found the node ready does not find its port closed.
func (c together) Handoff(ctx context.Context) {
	const minUnready = 500 * time.Millisecond
	noticed := time.After(minUnready)
	c.Cluster.Handoff(ctx)
	select {
	case <-noticed:
	case <-ctx.Done():
	}
}

func (c together) report() []status.Member {
	var members []status.Member
	for _, m := range c.Members() {
		members = append(members, status.Member{URL: m.URL, Self: m.Self, State: string(m.State), Weight: m.Weight, Share: m.Share, Pending: m.Pending})
	}
	return members
}

// alone is the URL of a node without a cluster.
type alone string

func (alone) Peers() cache.Cluster                    { return nil }
func (alone) SetGroups([]*cache.Group)                {}
func (alone) Join(context.Context) error              { return nil }
func (alone) Reload(config.Cluster) ([]string, error) { return nil, nil }
func (alone) Handoff(context.Context)                 {}
func (alone) Close()                                  {}
func (url alone) Owner(string) string                 { return string(url) }

func (url alone) report() []status.Member {
	return []status.Member{{URL: string(url), Self: true, State: "up", Weight: 1, Share: 1}}
}
