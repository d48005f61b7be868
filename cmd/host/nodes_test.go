package main

import (
	"slices"
	"strconv"
	"testing"

	"github.com/ringfill/ringfill/internal/config"
)

func TestNodesTakeConsecutivePorts(t *testing.T) {
	local, err := newLocalCluster(maxNodes)
	if err != nil {
		t.Fatal(err)
	}
	shared := &config.Config{Listen: "localhost:8080"}
	for i := range maxNodes {
		cfg, err := local.node(shared, i)
		if err != nil {
			t.Fatal(err)
		}
		if cfg.Listen != "localhost:"+strconv.Itoa(8080+i) || slices.Index(cfg.Cluster.Peers, cfg.Cluster.Advertise) != i {
			t.Errorf("node %d listens on %s, as %s of %s", i, cfg.Listen, cfg.Cluster.Advertise, cfg.Cluster.Peers)
		}
	}
}
