package config

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		fullText(f), oneGroup, "\xff\xfeg\x00:\x00",
		clusterWith("listen: :1; secret: s; advertise: ${A:-a}; gossip: {join: [b]}"),
		clusterWith("protocol: groupcache; peers: [http://localhost:9080/]"),
		"groups:\n  a: &a {ttl: 1d, loader: {http: 'http://a/{key}'}}\n  b: {<<: [*a]}\n",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		cfg, err := Parse("ringfill.yaml", data)
		if err != nil {
			if _, ok := errors.AsType[*Error](err); !ok || strings.Contains(err.Error(), "\n") {
				t.Fatalf("got %q, want an *Error of one line", err)
			}
			return
		}
		if c := cfg.Cluster; c != nil && c.Peers != nil && !slices.Contains(c.Peers, c.Advertise) {
			t.Errorf("peers %q leave out %q", c.Peers, c.Advertise)
		}
		for name, g := range cfg.Groups {
			path := g.Loader.Wasm + g.Loader.Plugin + g.Loader.Command + g.Loader.File
			if g.Memory <= 0 || g.Timeout <= 0 || g.TTL < 0 || filepath.IsAbs(path) == (g.Loader.HTTP != nil || g.Loader.SQL != nil) {
				t.Errorf("accepted group %q: %+v", name, g)
			}
		}
	})
}
