package cluster

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/peerhttp"
)

type testNode struct {
	*Cluster
	group *cache.Group
	stop  func()

	mu  sync.Mutex
	log bytes.Buffer
}

func (n *testNode) Write(line []byte) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.log.Write(line)
}

func (n *testNode) logged(text string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return strings.Contains(n.log.String(), text)
}

func settings(scheme, addr string) config.Cluster {
	return config.Cluster{Listen: addr, Advertise: scheme + "://" + addr, Weight: 1, Protocol: config.ProtocolRingfill, HandoffTimeout: time.Minute}
}

// start runs a node whose loader answers with the node's own URL.
func start(t *testing.T, cfg config.Cluster, resolver *net.Resolver) *testNode {
	t.Helper()
	n := new(testNode)
	var err error
	n.Cluster, err = New(cfg, Options{Logger: slog.New(slog.NewTextHandler(io.MultiWriter(n, t.Output()), nil)), Resolver: resolver})
	must(t, err)
	o := cache.DefaultOptions()
	o.Cluster = n.Peers()
	n.group, err = cache.NewGroup("g", cache.GetterFunc(func(context.Context, string) (cache.Value, error) {
		return cache.Value{Data: []byte(cfg.Advertise)}, nil
	}), o)
	must(t, err)
	n.stop = sync.OnceFunc(func() {
		n.Close()
		n.group.Close()
	})
	t.Cleanup(n.stop)
	n.SetGroups([]*cache.Group{n.group})
	must(t, n.Join(t.Context()))
	return n
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (n *testNode) up() int {
	return len(slices.DeleteFunc(n.Members(), func(m peerhttp.Member) bool { return m.State != peerhttp.Up }))
}

// formRing waits until the nodes list just each other, and checks that keys are
// loaded by their owners.
func formRing(t *testing.T, nodes ...*testNode) {
	t.Helper()
	for _, n := range nodes {
		testkit.Eventually(t, fmt.Sprint(len(nodes), " members are up"), func() bool { return n.up() == len(nodes) && len(n.Members()) == len(nodes) })
	}
	loaders := make(map[string]bool)
	for i := range 100 {
		key := fmt.Sprint(time.Now().UnixNano(), i)
		got, err := nodes[i%len(nodes)].group.Get(t.Context(), key)
		if err != nil || string(got.Data) != nodes[0].Owner(key) {
			t.Fatalf("%s, owned by %s, was loaded by %s, %v", key, nodes[0].Owner(key), got.Data, err)
		}
		loaders[string(got.Data)] = true
	}
	if len(loaders) != len(nodes) {
		t.Fatalf("only %v loaded keys", loaders)
	}
}

func TestStaticListAndReload(t *testing.T) {
	a, b := settings("http", testkit.FreeAddr(t)), settings("http", testkit.FreeAddr(t))
	a.Peers, b.Peers = []string{a.Advertise}, []string{a.Advertise, b.Advertise}
	first, second := start(t, a, nil), start(t, b, nil)
	formRing(t, first)

	a.Peers, a.Secret, a.Weight = b.Peers, "new", 2
	restart, err := first.Reload(a)
	if want := []string{"cluster.secret", "cluster.weight"}; err != nil || !slices.Equal(restart, want) {
		t.Errorf("Reload = %q, %v; want %q", restart, err, want)
	}
	formRing(t, first, second)

	if _, err := New(a, Options{}); err == nil || !strings.Contains(err.Error(), "is in use") {
		t.Errorf("a port in use gave %v", err)
	}
}

func TestAWrongSecretIsNamed(t *testing.T) {
	a, b := settings("http", testkit.FreeAddr(t)), settings("http", testkit.FreeAddr(t))
	a.Peers = []string{a.Advertise, b.Advertise}
	b.Peers, a.Secret, b.Secret = a.Peers, "secret-one", "secret-two"
	for _, n := range []*testNode{start(t, a, nil), start(t, b, nil)} {
		testkit.Eventually(t, "the log names the cause", func() bool { return n.logged("its cluster secret is not ours") })
		if n.up() != 1 || n.logged("secret-") {
			t.Errorf("%d members are up, or the secret is in the log", n.up())
		}
	}
}

func TestMutualTLS(t *testing.T) {
	var ours, theirs config.PeerTLS
	ours.Cert, ours.Key, ours.CA = testkit.Certs(t)
	theirs.Cert, theirs.Key, _ = testkit.Certs(t)
	theirs.CA = ours.CA // the stranger would accept us

	var cfgs []config.Cluster
	var urls []string
	for _, files := range []*config.PeerTLS{&ours, &ours, &theirs} {
		cfg := settings("https", testkit.FreeAddr(t))
		cfg.TLS = files
		cfgs, urls = append(cfgs, cfg), append(urls, cfg.Advertise)
	}
	var nodes []*testNode
	for i := range cfgs {
		cfgs[i].Peers = urls
		nodes = append(nodes, start(t, cfgs[i], nil))
	}
	testkit.Eventually(t, "the stranger is named", func() bool { return nodes[0].logged("unknown authority") })
	if nodes[0].up() != 2 || nodes[2].up() != 1 {
		t.Errorf("a member sees %d up, and the stranger %d", nodes[0].up(), nodes[2].up())
	}

	cfgs[2].TLS = &config.PeerTLS{Cert: ours.Cert, Key: theirs.Key, CA: ours.CA}
	if _, err := nodes[2].Reload(cfgs[2]); err == nil || Check(cfgs[2]) == nil {
		t.Error("a key that is not the certificate's was accepted")
	}
	cfgs[2].TLS = &ours
	_, err := nodes[2].Reload(cfgs[2])
	must(t, err)
	formRing(t, nodes...)
}

// A nameServer answers every A query on loopback with its addresses.
type nameServer struct {
	addresses atomic.Pointer[[]netip.Addr] // nil fails the query
}

func (s *nameServer) listen(t *testing.T) *net.Resolver {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	go func() {
		packet := make([]byte, 1500)
		for {
			size, from, err := conn.ReadFrom(packet)
			var msg dnsmessage.Message
			if err != nil || msg.Unpack(packet[:size]) != nil {
				return
			}
			msg.Response, msg.Authoritative = true, true
			if addresses := s.addresses.Load(); addresses == nil {
				msg.RCode = dnsmessage.RCodeServerFailure
			} else {
				for _, addr := range *addresses {
					msg.Answers = append(msg.Answers, dnsmessage.Resource{
						Header: dnsmessage.ResourceHeader{Name: msg.Questions[0].Name, Class: dnsmessage.ClassINET},
						Body:   &dnsmessage.AResource{A: addr.As4()},
					})
				}
			}
			reply, _ := msg.Pack()
			_, _ = conn.WriteTo(reply, from)
		}
	}()
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("udp", conn.LocalAddr().String())
	}}
}

func TestDNS(t *testing.T) {
	t.Parallel()
	ips := []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("127.0.0.3")}
	if ln, err := net.Listen("tcp", "127.0.0.2:0"); err != nil {
		testkit.Missing(t, "the loopback address 127.0.0.2")
	} else {
		ln.Close()
	}
	var names nameServer
	resolver := names.listen(t)
	answer := func(ips []netip.Addr) { names.addresses.Store(&ips) }
	_, port, _ := net.SplitHostPort(testkit.FreeAddr(t))
	var nodes []*testNode
	for _, ip := range ips { // as pods do, they start before the name resolves
		cfg := settings("http", ip.String()+":"+port)
		cfg.DNS = "ringfill.test.:" + port
		nodes = append(nodes, start(t, cfg, resolver))
	}
	answer(ips)
	formRing(t, nodes...)

	for _, bad := range []*[]netip.Addr{nil, {}} {
		names.addresses.Store(bad)
		watch := &dnsWatch{cluster: nodes[0].Cluster}
		if watch.refresh(t.Context()); !watch.failing || nodes[0].up() != 3 {
			t.Errorf("after the answer %v, %d members are up", bad, nodes[0].up())
		}
	}

	nodes[2].stop()
	answer(ips[:2])
	formRing(t, nodes[:2]...)
}

func TestGossip(t *testing.T) {
	t.Parallel()
	seed := testkit.FreeAddr(t)
	gossiper := func(addr, secret string) config.Cluster {
		cfg := settings("http", testkit.FreeAddr(t))
		cfg.Secret, cfg.Gossip = secret, &config.Gossip{Listen: addr, Advertise: addr, Join: []string{seed}}
		return cfg
	}
	early := start(t, gossiper(testkit.FreeAddr(t), "s"), nil)
	seedConfig := gossiper(seed, "s")
	nodes := []*testNode{early, start(t, seedConfig, nil), start(t, gossiper(testkit.FreeAddr(t), "s"), nil)}
	stranger := start(t, gossiper(testkit.FreeAddr(t), "other"), nil)
	formRing(t, nodes...)
	formRing(t, stranger)
	if !nodes[1].logged("decrypt") {
		t.Error("the seed does not mention the stranger's key")
	}

	// The seed knows nobody when it comes back; the others find it.
	nodes[1].Handoff(t.Context())
	nodes[1].stop()
	formRing(t, nodes[0], nodes[2])
	if unconfirmed, err := nodes[0].group.Delete(t.Context(), "k"); err != nil || len(unconfirmed) > 0 {
		t.Errorf("after a goodbye, Delete = %q, %v", unconfirmed, err)
	}
	nodes[1] = start(t, seedConfig, nil)
	formRing(t, nodes...)
}
