package main

import (
	"crypto/rand"
	"fmt"
	"math"
	"net"
	"strconv"

	"github.com/ringfill/ringfill/internal/config"
)

const maxNodes = 32

// A localCluster is what the nodes of serve --nodes share. The zero value
// stands for a single node.
type localCluster struct {
	peers  []string // host:port
	secret string   // keeps the machine's other users out
}

// newLocalCluster lets the kernel choose the peer ports: nobody needs to know
// them, and so they are never the reason that the command fails.
func newLocalCluster(nodes int) (localCluster, error) {
	if nodes < 1 || nodes > maxNodes {
		return localCluster{}, usagef("--nodes is from 1 to %d", maxNodes)
	}
	if nodes == 1 {
		return localCluster{}, nil
	}
	c := localCluster{secret: rand.Text()}
	for range nodes {
		ln, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return localCluster{}, fmt.Errorf("finding a port for a peer: %w", err)
		}
		defer ln.Close() // only at the end, so that no port comes up twice
		c.peers = append(c.peers, ln.Addr().String())
	}
	return c, nil
}

// node returns the config of node i, counted from zero.
func (c localCluster) node(shared *config.Config, i int) (*config.Config, error) {
	if c.peers == nil {
		return shared, nil
	}
	addr, err := net.ResolveTCPAddr("tcp", shared.Listen)
	if err != nil {
		return nil, err
	}
	if addr.Port+len(c.peers)-1 > math.MaxUint16 {
		return nil, usagef("%d nodes do not fit on the ports from %d up; lower --listen", len(c.peers), addr.Port)
	}
	cfg := *shared
	if addr.Port != 0 {
		host, _, _ := net.SplitHostPort(shared.Listen)
		cfg.Listen = net.JoinHostPort(host, strconv.Itoa(addr.Port+i))
	}
	// There is no handoff, because all nodes stop together.
	cfg.Cluster = &config.Cluster{
		Listen: c.peers[i], Advertise: "http://" + c.peers[i],
		Secret: c.secret, Weight: 1, Protocol: config.ProtocolRingfill,
	}
	for _, peer := range c.peers {
		cfg.Cluster.Peers = append(cfg.Cluster.Peers, "http://"+peer)
	}
	return &cfg, nil
}
