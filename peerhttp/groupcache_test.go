package peerhttp_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/golang/groupcache/consistenthash"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/peerhttp"
)

// A mixedRing has two stock groupcache processes and two Ringfill nodes.
type mixedRing struct {
	stock  []string // their URLs
	kill   []func()
	nodes  []*peerhttp.Node
	groups []*cache.Group
	urls   []string

	mu    sync.Mutex
	loads map[string]int
}

func (m *mixedRing) load(key string) (string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.loads[key]++; strings.HasPrefix(key, "bad") {
		return "", errors.New("the origin is down")
	}
	return "value of " + key, nil
}

func (m *mixedRing) count(key string) int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.loads[key]
}

func newMixedRing(t *testing.T) *mixedRing {
	m := &mixedRing{loads: make(map[string]int)}
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		value, err := m.load(r.URL.Query().Get("key"))
		if err != nil {
			w.WriteHeader(http.StatusInternalServerError)
		}
		_, _ = io.WriteString(w, value)
	}))
	t.Cleanup(origin.Close)
	t.Cleanup(http.DefaultClient.CloseIdleConnections)
	for range 4 {
		m.urls = append(m.urls, "http://"+testkit.FreeAddr(t))
	}

	m.stock = m.urls[:2]
	program := testkit.Build(t, "testdata/stocknode", false)
	for _, self := range m.stock {
		cmd := exec.Command(program, append([]string{origin.URL, self}, m.urls...)...)
		_, err := cmd.StdinPipe()
		must(t, err)
		stdout, err := cmd.StdoutPipe()
		must(t, err)
		must(t, cmd.Start())
		kill := sync.OnceFunc(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
		t.Cleanup(kill)
		m.kill = append(m.kill, kill)
		_, err = bufio.NewReader(stdout).ReadString('\n')
		must(t, err)
	}

	for _, self := range m.urls[2:] {
		n, err := peerhttp.NewNode(peerhttp.Options{Self: self, Groupcache: true})
		must(t, err)
		o := cache.DefaultOptions()
		o.Cluster = n.Cluster()
		g, err := cache.NewGroup("my-group", cache.GetterFunc(func(_ context.Context, key string) (cache.Value, error) {
			value, err := m.load(key)
			return cache.Value{Data: []byte(value), ContentType: "text/x"}, err
		}), o)
		must(t, err)
		t.Cleanup(g.Close)
		t.Cleanup(n.Close)
		n.SetGroups(g)
		go n.Serve(listen(t, strings.TrimPrefix(self, "http://"))) //nolint:errcheck // ends with Close
		must(t, n.SetMembers(m.urls...))
		must(t, n.Join(t.Context()))
		m.nodes, m.groups = append(m.nodes, n), append(m.groups, g)
	}
	return m
}

// ownedBy returns a key that starts with prefix and belongs to member.
func (m *mixedRing) ownedBy(member, prefix string) string {
	for i := 0; ; i++ {
		if key := fmt.Sprint(prefix, i); m.nodes[0].OwnerOf(key) == member {
			return key
		}
	}
}

func askStock(t *testing.T, node, key string) string {
	t.Helper()
	res, err := http.Get(node + "/get?key=" + url.QueryEscape(key))
	must(t, err)
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	must(t, err)
	return string(body)
}

func TestAmongStockGroupcacheNodes(t *testing.T) {
	m := newMixedRing(t)
	askOurs := func(t *testing.T, key string) {
		t.Helper()
		for _, g := range m.groups {
			if got, err := g.Get(t.Context(), key); err != nil || string(got.Data) != "value of "+key || got.ETag == 0 {
				t.Fatalf("Get(%.20q) = %.40q, %v", key, got.Data, err)
			}
		}
	}

	t.Run("the ring is groupcache's", func(t *testing.T) {
		theirs := consistenthash.New(50, nil)
		theirs.Add(m.urls...)
		for i := range 20_000 {
			if key := fmt.Sprint(i); m.nodes[0].OwnerOf(key) != theirs.Get(key) {
				t.Fatalf("%q is at %s, not %s", key, m.nodes[0].OwnerOf(key), theirs.Get(key))
			}
		}
	})

	t.Run("one load for each key, whoever owns it and whoever is asked", func(t *testing.T) {
		keys := []string{".."}
		for _, owner := range m.urls {
			for _, odd := range []string{"plain", "a b", "a+b", "/a", "a//b", "../", "\n", "\xff", "%2F", "?#", strings.Repeat("\x00", 4000)} {
				keys = append(keys, m.ownedBy(owner, odd))
			}
		}
		for _, key := range keys {
			askOurs(t, key)
			for _, node := range m.stock {
				// Two stock nodes get these wrong between themselves.
				if owner := m.nodes[0].OwnerOf(key); (key == ".." || strings.Contains(key, " ")) && owner != node && slices.Contains(m.stock, owner) {
					continue
				}
				if got := askStock(t, node, key); got != "value of "+key {
					t.Errorf("a stock node has %.40q for %.20q", got, key)
				}
			}
			if m.count(key) != 1 {
				t.Errorf("%.20q was loaded %d times", key, m.count(key))
			}
		}
		for i, got := range m.groups[0].GetBatch(t.Context(), keys) {
			if string(got.Data) != "value of "+keys[i] {
				t.Errorf("a batch has %.40q, %v for %.20q", got.Data, got.Err, keys[i])
			}
		}
	})

	t.Run("Ringfill nodes tell each other more", func(t *testing.T) {
		got, err := m.groups[0].Get(t.Context(), m.ownedBy(m.urls[3], "typed"))
		if err != nil || got.ContentType != "text/x" || got.TTL > cache.DefaultOptions().TTL {
			t.Errorf("got %+v, %v", got, err)
		}
	})

	t.Run("an owner's error is final", func(t *testing.T) {
		for _, owner := range []string{m.stock[0], m.urls[3]} {
			key := m.ownedBy(owner, "bad")
			if _, err := m.groups[0].Get(t.Context(), key); !errors.Is(err, cache.ErrLoadFailed) || m.count(key) != 1 {
				t.Errorf("Get gave %v after %d loads", err, m.count(key))
			}
		}
	})

	t.Run("writes are refused, with the reason", func(t *testing.T) {
		_, put := m.groups[0].Put(t.Context(), "k", text("v"))
		_, del := m.groups[0].Delete(t.Context(), "k")
		_, flush := m.groups[0].Flush(t.Context())
		for _, err := range []error{put, del, flush} {
			if !errors.Is(err, cache.ErrReadOnly) || !strings.Contains(err.Error(), "groupcache") {
				t.Errorf("the write gave %v", err)
			}
		}
	})

	t.Run("a dead stock node is passed over", func(t *testing.T) {
		key := m.ownedBy(m.stock[0], "orphan")
		m.kill[0]()
		if askOurs(t, key); m.count(key) != 1 {
			t.Errorf("%d loads", m.count(key))
		}
	})
}
