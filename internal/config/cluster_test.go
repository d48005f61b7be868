package config

import (
	"strings"
	"testing"
)

// clusterWith is a config whose cluster fields start on line 2.
func clusterWith(fields string) string {
	return "cluster:\n  " + strings.ReplaceAll(fields, "; ", "\n  ") + "\n" + oneGroup
}

const peerTLS = "tls: {cert: c, key: k, ca: a}"

func TestPeersAndAdvertise(t *testing.T) {
	t.Setenv("ONE", "127.0.0.1:9081")
	t.Setenv("ALL", "a:1, b:1 c")
	t.Setenv("POD_IP", "fd00::0:7")
	for _, c := range []struct{ fields, advertise, peers string }{
		{"peers: [127.0.0.1:9080/, ${ONE}, HTTP://127.0.0.1:9081/]", "http://127.0.0.1:9080", "http://127.0.0.1:9080 http://127.0.0.1:9081"},
		{"listen: 9081; peers: [LocalHost:9080, localhost:9081]", "http://localhost:9081", "http://localhost:9080 http://localhost:9081"},
		{"listen: :1; insecure: yes; advertise: b; peers: ${ALL}", "http://b:1", "http://a:1 http://b:1 http://c:1"},
		{"listen: a:1; " + peerTLS + "; peers: [http://a:1, b, https://c]", "https://a:1", "https://a:1 https://b:1 https://c:443"},
		{"listen: :80; insecure: true; protocol: groupcache; advertise: a:80; peers: [http://A, http://b:80/]", "http://A", "http://A http://b:80"},
		{"listen: [::1]:1; peers: [[::1]:1, http://[::1]:2]", "http://[::1]:1", "http://[::1]:1 http://[::1]:2"},
		{"listen: :1; secret: s; advertise: ${POD_IP}; dns: svc", "http://[fd00::7]:1", ""},
	} {
		got := mustParse(t, clusterWith(c.fields)).Cluster
		wantEqual(t, c.fields, [2]string{got.Advertise, strings.Join(got.Peers, " ")}, [2]string{c.advertise, c.peers})
	}
}

func TestDiscoveryDefaults(t *testing.T) {
	wantEqual(t, "dns", mustParse(t, clusterWith("dns: svc")).Cluster.DNS, "svc:9080")
	wantEqual(t, "gossip", mustParse(t, clusterWith("listen: 0.0.0.0:1; advertise: 10.0.0.1; secret: s; gossip: {join: [a, b:2, ${RINGFILL_TEST_UNSET:-c}:3]}")).Cluster.Gossip,
		&Gossip{Listen: "0.0.0.0:7946", Advertise: "10.0.0.1:7946", Join: []string{"a:7946", "b:2", "c:3"}})
}

func TestClusterMistakes(t *testing.T) {
	for _, c := range []struct {
		fields string
		line   int
		want   string
	}{
		{"weight: 1", 1, "one of peers, dns or gossip"},
		{"dns: a; gossip: {}", 3, "from dns already"},
		{"peers: []", 2, "is empty"},
		{"listen: 9080; peers: [127.0.0.1:9081]", 3, "leaves out this node, http://127.0.0.1:9080"},
		{"listen: :9080; secret: s; peers: [a, b]", 1, "cluster.advertise: is needed"},
		{"listen: :9080; secret: s; advertise: 0.0.0.0; dns: a", 4, "cannot be dialled"},
		{"advertise: a; peers: [a]", 1, "cluster.listen: is missing"},
		{"listen: 10.0.0.1:1; dns: a", 2, "secret or tls"},
		{"listen: 10.0.0.1:1; " + peerTLS + "; gossip: {}", 4, "tls does not cover gossip"},
		{"listen: 8080; dns: a", 2, "a port of their own"},
		{"listen: 0; dns: a", 2, "fixed port"},
		{"gossip: {listen: 9080}", 2, "port of its own"},
		{"peers:; - 127.0.0.1; - https://b", 4, "cluster.tls is not set"},
		{"peers: [http://a/_groupcache]", 2, "has a path"},
		{"peers: [tcp://a]", 2, "not an http or https URL"},
		{"listen: localhost:1; dns: a", 1, "must be an IP address"},
		{"dns: a:1", 2, "advertises port 9080"},
		{"dns: a; weight: 101", 3, "from 1 to 100"},
		{"dns: a; tls: {cert: c, key: k}", 3, "cluster.tls.ca: is missing"},
		{"protocol: groupcache; gossip: {}", 3, "know no gossip"},
		{"protocol: groupcache; dns: a; secret: s", 4, "know no secret"},
		{"protocol: groupcache; dns: a; weight: 2", 4, "know no weight"},
		{"protocol: groupcache; peers: [http://127.0.0.1:9080]; " + peerTLS, 3, "hash the URL"},
	} {
		wantError(t, clusterWith(c.fields), c.line, c.want)
	}
	wantError(t, "cluster: {protocol: groupcache, dns: a}\ngroups: {g: {write: through, loader: {wasm: a}}}", 2, "has no writes")
}
