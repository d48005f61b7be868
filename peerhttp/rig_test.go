package peerhttp_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/peerhttp"
)

func TestMain(m *testing.M) {
	// fasthttp keeps one goroutine for the whole process.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"))
}

// A rig is a cluster on real sockets in front of one origin. Each node is known
// by the address of a relay, where a test can watch, delay and cut its calls.
type rig struct {
	t      *testing.T
	origin *origin
	nodes  []*node
	tune   func(*node, *peerhttp.Options, *cache.Options)
	rule   atomic.Pointer[rule]
}

// A rule decides the fate of a call: it passes it on with forward, or not. The
// reply, if there is one, goes back when the rule returns.
type rule func(c relayed, forward func())

type relayed struct {
	ctx      context.Context // ends when the caller gives up
	from, to string
	call     string
}

type node struct {
	*peerhttp.Node
	*cache.Group
	rig       *rig
	url, addr string
	running   bool
}

func newRig(t *testing.T, size int, tune ...func(*node, *peerhttp.Options, *cache.Options)) *rig {
	r := &rig{t: t, origin: &origin{values: make(map[string]string), loads: make(map[string]int)}}
	r.tune = func(n *node, p *peerhttp.Options, c *cache.Options) {
		for _, change := range tune {
			change(n, p, c)
		}
	}
	for range size {
		r.add()
	}
	for _, n := range r.nodes {
		n.start(r.nodes...)
	}
	r.settle()
	return r
}

// add makes a node, and does not start it.
func (r *rig) add() *node {
	n := &node{rig: r, addr: testkit.FreeAddr(r.t)}
	ln := listen(r.t, "127.0.0.1:0")
	n.url = "http://" + ln.Addr().String()
	transport := &http.Transport{MaxIdleConnsPerHost: 256}
	relay := &http.Server{Handler: n.relay(transport)}
	go relay.Serve(ln) //nolint:errcheck // ends with Close
	r.t.Cleanup(func() {
		n.stop()
		relay.Close()
		transport.CloseIdleConnections()
	})
	r.nodes = append(r.nodes, n)
	return n
}

func listen(t *testing.T, addr string) net.Listener {
	t.Helper()
	ln, err := net.Listen("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	return ln
}

func (n *node) relay(transport *http.Transport) http.HandlerFunc {
	return func(w http.ResponseWriter, in *http.Request) {
		body, _ := io.ReadAll(in.Body)
		status, reply := 0, []byte(nil)
		forward := func() {
			out, _ := http.NewRequest(in.Method, "http://"+n.addr+in.RequestURI, bytes.NewReader(body))
			out.Header = in.Header
			if res, err := transport.RoundTrip(out); err == nil {
				defer res.Body.Close()
				if reply, err = io.ReadAll(res.Body); err == nil {
					status = res.StatusCode
				}
			}
		}
		if rule := n.rig.rule.Load(); rule != nil && *rule != nil {
			(*rule)(relayed{in.Context(), in.Header.Get("Ringfill-From"), n.url, path.Base(in.URL.Path)}, forward)
		} else {
			forward()
		}
		if status == 0 {
			panic(http.ErrAbortHandler)
		}
		w.WriteHeader(status)
		_, _ = w.Write(reply)
	}
}

func (r *rig) intercept(rule rule) { r.rule.Store(&rule) }

// cut drops the calls for which broken holds.
func (r *rig) cut(broken func(relayed) bool) {
	r.intercept(func(c relayed, forward func()) {
		if !broken(c) {
			forward()
		}
	})
}

func (r *rig) isolate(n *node) {
	r.cut(func(c relayed) bool { return c.from == n.url || c.to == n.url })
}
func (r *rig) heal() { r.intercept(nil) }

func urls(nodes []*node) (all []string) {
	for _, n := range nodes {
		all = append(all, n.url)
	}
	return all
}

func (n *node) start(members ...*node) {
	t := n.rig.t
	t.Helper()
	log := slog.New(slog.NewTextHandler(t.Output(), nil)).With("node", n.url)
	p, c := peerhttp.Options{Self: n.url, Secret: "s3cret", Logger: log}, cache.DefaultOptions()
	c.Logger = log
	n.rig.tune(n, &p, &c)
	var err error
	n.Node, err = peerhttp.NewNode(p)
	must(t, err)
	c.Cluster = n.Cluster()
	n.Group, err = cache.NewGroup("g", n.rig.origin, c)
	must(t, err)
	n.running = true
	n.SetGroups(n.Group)
	go n.Serve(listen(t, n.addr)) //nolint:errcheck // ends with Close
	must(t, n.SetMembers(urls(members)...))
	must(t, n.Join(t.Context()))
}

func (n *node) stop() {
	if n.running {
		n.running = false
		n.Node.Close()
		n.Group.Close()
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// settle waits until the running nodes see each other as up, and owe nothing.
func (r *rig) settle() {
	r.t.Helper()
	for _, a := range r.nodes {
		for _, b := range r.nodes {
			if a.running && b.running {
				a.awaits(b, peerhttp.Up)
			}
		}
	}
}

func (n *node) awaits(other *node, state peerhttp.State) {
	n.rig.t.Helper()
	testkit.Eventually(n.rig.t, fmt.Sprint(n.url, " sees ", other.url, " ", state), func() bool {
		m := n.view(other)
		return m.State == state && (state != peerhttp.Up || m.Pending == 0)
	})
}

func (n *node) view(other *node) peerhttp.Member {
	members := n.Members()
	if i := slices.IndexFunc(members, func(m peerhttp.Member) bool { return m.URL == other.url }); i >= 0 {
		return members[i]
	}
	return peerhttp.Member{}
}

// key returns a new key that n owns, with the value v1 at the origin.
func (n *node) key() string {
	for {
		if key := n.rig.origin.newKey(); n.OwnerOf(key) == n.url {
			n.rig.origin.set(key, "v1")
			return key
		}
	}
}

func (n *node) want(key, value string) cache.Result {
	t := n.rig.t
	t.Helper()
	r, err := n.Get(t.Context(), key)
	if err != nil || string(r.Data) != value {
		t.Fatalf("%s: Get(%.40q) = %.40q, %v; want %.40q", n.url, key, r.Data, err, value)
	}
	return r
}

// want reads key at every running node.
func (r *rig) want(key, value string) {
	r.t.Helper()
	for _, n := range r.nodes {
		if n.running {
			n.want(key, value)
		}
	}
}

// heat reads key until every running node holds it.
func (r *rig) heat(key, value string) {
	r.t.Helper()
	for _, n := range r.nodes {
		testkit.Eventually(r.t, "the key is hot", func() bool { return !n.running || n.want(key, value).Source <= cache.FromHotCopy })
	}
}

// wrote checks that a write succeeded, with exactly these nodes unconfirmed.
func (r *rig) wrote(missing ...*node) func([]string, error) {
	return func(unconfirmed []string, err error) {
		r.t.Helper()
		if want := slices.Sorted(slices.Values(urls(missing))); err != nil || !slices.Equal(unconfirmed, want) {
			r.t.Fatalf("the write gave %v with %q unconfirmed, want %q", err, unconfirmed, want)
		}
	}
}

func (r *rig) wantLoads(key string, loads int) {
	r.t.Helper()
	if got := r.origin.count()[key]; got != loads {
		r.t.Fatalf("the origin saw %d loads of %.40q, want %d", got, key, loads)
	}
}

// origin is the Getter and Storer of all nodes.
type origin struct {
	mu     sync.Mutex
	values map[string]string
	loads  map[string]int
	stores int
	serial int
	// changed runs as a value is replaced.
	changed func(key, value string)
	// after runs between a call's access to the values and its return.
	after func(ctx context.Context, key string, v *cache.Value) error
}

func (o *origin) with(do func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	do()
}

func (o *origin) set(key, value string) {
	o.with(func() {
		if o.values[key] = value; o.changed != nil {
			o.changed(key, value)
		}
	})
}

func (o *origin) then(after func(context.Context, string, *cache.Value) error) {
	o.with(func() { o.after = after })
}

func (o *origin) newKey() (key string) {
	o.with(func() {
		o.serial++
		key = fmt.Sprint("key", o.serial)
	})
	return key
}

func (o *origin) count() (loads map[string]int) {
	o.with(func() { loads = maps.Clone(o.loads) })
	return loads
}

func (o *origin) Get(ctx context.Context, key string) (v cache.Value, err error) {
	o.mu.Lock()
	o.loads[key]++
	value, found := o.values[key]
	after := o.after
	o.mu.Unlock()
	if v.Data = []byte(value); after != nil {
		err = after(ctx, key, &v)
	}
	if err == nil && !found {
		err = cache.ErrNotFound
	}
	return v, err
}

func (o *origin) Store(ctx context.Context, key string, v cache.Value) error {
	o.set(key, string(v.Data))
	o.mu.Lock()
	o.stores++
	after := o.after
	o.mu.Unlock()
	if after != nil {
		return after(ctx, key, &v)
	}
	return nil
}

func text(s string) cache.Value { return cache.Value{Data: []byte(s)} }

func writeThrough(_ *node, _ *peerhttp.Options, c *cache.Options) { c.WriteThrough = true }

// A latch holds a goroutine at one point until the test lets it go.
type latch struct {
	arrived, open chan struct{}
	once          sync.Once
}

func newLatch() *latch { return &latch{arrived: make(chan struct{}), open: make(chan struct{})} }

// hold stops the first goroutine that comes, and lets the rest pass.
func (l *latch) hold() {
	first := false
	l.once.Do(func() { first = true })
	if first {
		close(l.arrived)
		select {
		case <-l.open:
		case <-time.After(30 * time.Second):
		}
	}
}

// async runs do, and returns a function that waits for it.
func async(do func()) (wait func()) {
	var wg sync.WaitGroup
	wg.Go(do)
	return wg.Wait
}
