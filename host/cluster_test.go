package host_test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ringfill/ringfill/internal/status"
	"github.com/ringfill/ringfill/internal/testkit"
)

// A cluster is three nodes with a static list of peers.
type cluster struct {
	t     *testing.T
	nodes []*node
	peers []string
	rest  string // of the config
}

func startCluster(t *testing.T, rest string) *cluster {
	c := &cluster{t: t, rest: rest}
	for range 3 {
		c.peers = append(c.peers, "http://"+testkit.FreeAddr(t))
	}
	for i := range c.peers {
		c.nodes = append(c.nodes, prepare(t).start(c.config(i, c.peers)))
	}
	c.awaitWhole()
	return c
}

func (c *cluster) config(i int, peers []string) string {
	return fmt.Sprintf("cluster: {listen: %q, peers: [%s]}\n%s", strings.TrimPrefix(c.peers[i], "http://"), strings.Join(peers, ", "), c.rest)
}

func (c *cluster) awaitWhole() {
	testkit.Eventually(c.t, "every node sees three members up", func() bool {
		return !slices.ContainsFunc(c.nodes, func(n *node) bool {
			members := n.report(asReader).Members
			return len(members) != 3 || slices.ContainsFunc(members, func(m status.Member) bool { return m.State != "up" })
		})
	})
}

// keyOf returns a key of group g that node i owns.
func (c *cluster) keyOf(i int) string {
	for k := 0; ; k++ {
		var answer struct{ Owner string }
		if c.nodes[0].get(fmt.Sprint("/v1/owner/g/", k), asReader).decode(&answer); answer.Owner == c.peers[i] || c.t.Failed() {
			return fmt.Sprint(k)
		}
	}
}

func TestReadsAndWritesAcrossACluster(t *testing.T) {
	t.Parallel()
	o := newOrigin(t)
	c := startCluster(t, "groups: {g: "+o.group()+"}")
	key := c.keyOf(1)
	k := "/v1/cache/g/" + key
	const trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	o.on(key, func(w http.ResponseWriter, r *http.Request) { text(r.Header.Get("Traceparent"))(w, r) })

	tag := c.nodes[0].get(k, "Traceparent: "+trace).is(200, trace, "Cache-Status: ringfill; fwd=miss; detail=peer").header.Get("ETag")
	c.nodes[1].get(k).is(200, trace, hit, "ETag: "+tag)
	testkit.Eventually(t, "a hot copy is kept", func() bool {
		return c.nodes[2].get(k).is(200, trace).header.Get("Cache-Status") == "ringfill; hit; detail=hot"
	})
	c.nodes[0].do("PUT", k, "put").is(204, "")
	for _, n := range c.nodes {
		n.get(k).is(200, "put")
	}
	contains(t, c.nodes[0].get("/metrics").body, `ringfill_peer_request_duration_seconds_count{op="put"} 1`, `ringfill_members{state="up"} 3`)
}

func TestMemberThatDoesNotConfirmIsNamed(t *testing.T) {
	t.Parallel()
	c := startCluster(t, "groups: {g: "+newOrigin(t).group()+"}")
	absent := "http://" + testkit.FreeAddr(t)
	check(t, c.nodes[0].reload(c.config(0, append(c.peers, absent))))
	if members := c.nodes[0].report().Members; len(members) != 4 {
		t.Fatalf("the members are %+v", members)
	}
	var answer struct{ Unconfirmed []string }
	r := c.nodes[0].do("DELETE", "/v1/cache/g/k", "")
	if r.decode(&answer); r.status != http.StatusAccepted || !slices.Equal(answer.Unconfirmed, []string{absent}) {
		t.Errorf("DELETE gave %d %s", r.status, r.body)
	}
}

func TestRollingRestartFailsNoRequestAndKeepsTheEntries(t *testing.T) {
	t.Parallel()
	o := newOrigin(t)
	c := startCluster(t, "groups: {g: "+o.group("timeout: 1m")+"}")
	const keys = 200
	for k := range keys {
		c.nodes[0].get(fmt.Sprint("/v1/cache/g/", k))
	}

	// The clients use the node after the one that restarts, as a balancer would have them.
	var balancer sync.RWMutex
	target := c.nodes[1]
	underLoad(t, func(i int64) {
		balancer.RLock()
		defer balancer.RUnlock()
		target.get(fmt.Sprint("/v1/cache/g/", i%keys)).is(200, fmt.Sprint("value of ", i%keys))
	}, func(busy func()) {
		for i := range c.nodes {
			balancer.Lock()
			target = c.nodes[(i+1)%3]
			balancer.Unlock()
			busy()
			check(t, c.nodes[i].Shutdown(t.Context()))
			busy()
			c.nodes[i] = prepare(t).start(c.config(i, c.peers))
			c.awaitWhole()
		}
	})

	again := -keys
	for k := range keys {
		c.nodes[0].get(fmt.Sprint("/v1/cache/g/", k))
		again += o.callsOf(fmt.Sprint(k))
	}
	if again >= keys/20 {
		t.Errorf("%d of %d keys were loaded again", again, keys)
	}
}

func TestNoRequestFailsWhileAClusterReloads(t *testing.T) {
	t.Parallel()
	o := newOrigin(t)
	c := startCluster(t, "groups: {g: "+o.group("timeout: 1m")+"}")
	underLoad(t, func(i int64) {
		c.nodes[i%3].get(fmt.Sprint("/v1/cache/g/", i)).is(200, fmt.Sprint("value of ", i))
	}, func(busy func()) {
		for i := range 9 {
			busy()
			c.rest = "groups: {g: " + o.group("timeout: 1m", fmt.Sprintf("ttl: %dh", i+1)) + "}"
			check(t, c.nodes[i%3].reload(c.config(i%3, c.peers)))
		}
	})
}

func TestStoppingMemberTurnsUnreadyAndGoesOnServing(t *testing.T) {
	t.Parallel()
	rest := "groups: {g: " + newOrigin(t).group() + "}"
	// A loaded machine can miss the short time for which both hold, so try again.
	testkit.Eventually(t, "an unready node serves", func() bool {
		n := startCluster(t, rest).nodes[0]
		var stopping sync.WaitGroup
		defer stopping.Wait()
		stopping.Go(func() { _ = n.Shutdown(t.Context()) })
		probe := n.get("/readyz")
		for probe.status == http.StatusOK {
			probe = n.get("/readyz")
		}
		return probe.status == http.StatusServiceUnavailable && n.get("/v1/cache/g/k").body == "value of k"
	})
}

func TestGroupcacheModeRefusesWritesWithTheReason(t *testing.T) {
	t.Parallel()
	self := testkit.FreeAddr(t)
	n := start(t, fmt.Sprintf("cluster: {protocol: groupcache, listen: %q, peers: [http://%[1]s]}\ngroups: {g: %s}", self, newOrigin(t).group()))
	n.get("/v1/cache/g/k").is(200, "value of k")
	n.do("DELETE", "/v1/cache/g/k", "").fails(403, "read-only", "groupcache")
}

func TestWriteThatSpansAReloadEndsTheWritersHotCopy(t *testing.T) {
	t.Parallel()
	home := prepare(t)
	db := home.newDatabase()
	statements := strings.Replace(readKV, "data.db", filepath.ToSlash(filepath.Join(home.dir, "data.db")), 1) + ", " + storeKV
	group := func(ttl string) string {
		return "groups: {g: {write: through, timeout: 1m, ttl: " + ttl + ", loader: {sql: {" + statements + "}}}}"
	}
	c := startCluster(t, group("1h"))
	writer, owner, key := c.nodes[0], c.nodes[1], c.keyOf(1)
	k := "/v1/cache/g/" + key
	_, err := db.Exec(`INSERT INTO kv VALUES (?, 'old')`, key)
	check(t, err)
	unlock := lockWrites(t, db)
	var writing sync.WaitGroup
	writing.Go(func() { writer.do("PUT", k, "new").is(204, "") })
	testkit.Eventually(t, "the write begins", func() bool { return owner.report().Groups["g"].Loading == 1 })

	c.rest = group("2h")
	check(t, writer.reload(c.config(0, c.peers)))
	testkit.Eventually(t, "a hot copy is kept", func() bool {
		return writer.get(k).is(200, "old").header.Get("Cache-Status") == "ringfill; hit; detail=hot"
	})
	unlock()
	writing.Wait()
	writer.get(k).is(200, "new")
}
