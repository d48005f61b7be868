//go:build linux

package main

import (
	"fmt"
	"strings"
	"time"
)

const (
	clusterSize = 5
	loadTimeout = time.Second
	// answerTime is the longest that a live node may take over a request.
	answerTime = loadTimeout + 3*time.Second
	maxValue   = 256 << 10
	// httpLifetime is how long the http group may serve a value after the origin
	// has replaced it, with no invalidation: its ttl, its stale_if_error, and
	// the time that the load took.
	httpLifetime = 4*time.Second + 4*time.Second + answerTime
)

// The groups, named after their loaders. The http group is read-only to
// Ringfill: the drill changes the database itself and then invalidates. The
// others write through, and their values outlive the drill unless invalidated.
const (
	groupWasm   = "wasm"
	groupPlugin = "plugin"
	groupSQL    = "sql"
	groupHTTP   = "http"
)

func groups() []string { return []string{groupWasm, groupPlugin, groupSQL, groupHTTP} }

// programs are the built files that the drill runs.
type programs struct {
	ringfill, wasm, plugin string
}

// config returns a node's ringfill.yaml. The memory is small enough for entries
// to be evicted.
func (c *cluster) config(n *node) string {
	var peers []string
	for _, member := range c.members() {
		peers = append(peers, member.url())
	}
	var text strings.Builder
	fmt.Fprintf(&text, `listen: %s
cluster:
  listen: %s
  advertise: %s
  peers: [%s]
  secret: only-for-the-drill
groups:
`, n.clientAddr, n.peerAddr, n.url(), strings.Join(peers, ", "))

	sdk := func(kind, path string) string {
		return fmt.Sprintf(`{%s: %q, settings: {origin: "http://%s/%[1]s?key=", generation: "%[4]d"}, allow: {http: ["http://%[3]s/%[1]s"]}}`,
			kind, path, c.origin.addr, c.generation)
	}
	const through = "write: through, ttl: 1h"
	for _, group := range [][3]string{
		{groupWasm, through, sdk(groupWasm, c.programs.wasm)},
		{groupPlugin, through, sdk(groupPlugin, c.programs.plugin)},
		{groupSQL, through + ", eviction: adaptive", fmt.Sprintf(`{sql: {dsn: %q, format: value, query: %q, store: %q}}`,
			"sqlite:"+c.origin.db.path+"?pool_max_conns=2", fmt.Sprintf(selectValue, groupSQL), fmt.Sprintf(insertValue, groupSQL))},
		{groupHTTP, "ttl: 4s, stale_while_revalidate: 2s, stale_if_error: 4s", fmt.Sprintf(
			`{http: {url: "http://%s/%s?key={key}", headers: {X-Generation: "%d"}}}`, c.origin.addr, groupHTTP, c.generation)},
	} {
		fmt.Fprintf(&text, "  %s: {memory: 1MiB, max_value: %dKiB, timeout: %s, %s, loader: %s}\n",
			group[0], maxValue>>10, loadTimeout, group[1], group[2])
	}
	return text.String()
}
