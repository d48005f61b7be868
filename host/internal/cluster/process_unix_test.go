//go:build unix

package cluster

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/ringfill/ringfill/internal/status"
	"github.com/ringfill/ringfill/internal/testkit"
)

// A fleet is three ringfill processes in front of an origin that counts.
type fleet struct {
	t       *testing.T
	client  *http.Client
	nodes   [3]*process
	version atomic.Int32 // every value is "key@version"

	mu    sync.Mutex
	loads map[string]int
}

type process struct {
	listen, peer, config string
	cmd                  *exec.Cmd
	// inService is what a load balancer makes of /readyz.
	inService sync.RWMutex
}

func newFleet(t *testing.T, gossip bool) *fleet {
	f := &fleet{t: t, client: &http.Client{Transport: new(http.Transport), Timeout: time.Minute}, loads: make(map[string]int)}
	t.Cleanup(f.client.CloseIdleConnections)
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.loads[r.URL.Path[1:]]++
		fmt.Fprint(w, r.URL.Path[1:], "@", f.version.Load())
	}))
	t.Cleanup(origin.Close)

	var peers, seeds []string
	for i := range f.nodes {
		f.nodes[i] = &process{listen: testkit.FreeAddr(t), peer: testkit.FreeAddr(t), config: filepath.Join(t.TempDir(), "ringfill.yaml")}
		peers, seeds = append(peers, f.nodes[i].peer), append(seeds, testkit.FreeAddr(t))
	}
	for i, p := range f.nodes {
		members := fmt.Sprintf("peers: [%s]", strings.Join(peers, ", "))
		if gossip {
			members = fmt.Sprintf("gossip: {listen: %s, join: [%s]}", seeds[i], strings.Join(seeds, ", "))
		}
		must(t, os.WriteFile(p.config, fmt.Appendf(nil,
			"listen: %s\ncluster: {listen: %s, secret: 0123456789abcdef0123, %s}\ngroups: {g: {loader: {http: {url: %q}}}}\n",
			p.listen, p.peer, members, origin.URL+"/{key}"), 0o600))
		f.start(p)
	}
	f.awaitUp(3, f.nodes[:]...)
	return f
}

func (f *fleet) start(p *process) {
	cmd := exec.Command(testkit.Binary(f.t), "serve", "-c", p.config)
	cmd.Stderr = f.t.Output()
	must(f.t, cmd.Start())
	f.t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	p.cmd = cmd
	testkit.Eventually(f.t, "the node is ready", func() bool { code, _ := f.do(p, "GET", "/readyz"); return code == http.StatusOK })
}

func (f *fleet) do(p *process, method, path string) (code int, body string) {
	req, _ := http.NewRequest(method, "http://"+p.listen+path, nil)
	res, err := f.client.Do(req)
	if err != nil {
		return 0, err.Error()
	}
	defer res.Body.Close()
	data, _ := io.ReadAll(res.Body)
	return res.StatusCode, string(data)
}

func (f *fleet) awaitUp(count int, at ...*process) {
	for _, p := range at {
		testkit.Eventually(f.t, fmt.Sprint(count, " members are up"), func() bool {
			var report status.Report
			_, body := f.do(p, "GET", "/v1/status")
			must(f.t, json.Unmarshal([]byte(body), &report))
			up := 0
			for _, m := range report.Members {
				if m.State == "up" && m.Pending == 0 {
					up++
				}
			}
			return up == count
		})
	}
}

func (f *fleet) want(p *process, key string) {
	if code, body := f.do(p, "GET", "/v1/cache/g/"+key); code != http.StatusOK || body != fmt.Sprint(key, "@", f.version.Load()) {
		f.t.Errorf("GET %s at %s: %d %s", key, p.listen, code, body)
	}
}

// readAll reads count keys at each of the nodes, all nodes at once.
func (f *fleet) readAll(prefix string, count int, at ...*process) {
	var readers sync.WaitGroup
	for _, p := range at {
		readers.Go(func() {
			for i := 0; i < count && !f.t.Failed(); i++ {
				f.want(p, fmt.Sprint(prefix, i))
			}
		})
	}
	readers.Wait()
}

func (f *fleet) reloaded(prefix string) (keys int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for key, loads := range f.loads {
		if loads > 1 && strings.HasPrefix(key, prefix) {
			keys++
		}
	}
	return keys
}

func eachMembership(t *testing.T, test func(*testing.T, *fleet)) {
	for name, gossip := range map[string]bool{"peers": false, "gossip": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newFleet(t, gossip))
		})
	}
}

func TestProcessesRestartWarm(t *testing.T) {
	eachMembership(t, func(t *testing.T, f *fleet) {
		const keys = 1000
		if f.readAll("k", keys, f.nodes[:]...); f.reloaded("k") != 0 {
			t.Fatalf("%d keys were loaded more than once", f.reloaded("k"))
		}

		var done atomic.Bool
		var clients sync.WaitGroup
		defer clients.Wait()
		defer done.Store(true)
		for i, p := range f.nodes {
			clients.Go(func() {
				random := rand.New(rand.NewPCG(4, uint64(i)))
				for n := 0; n < 100_000 && !done.Load() && !t.Failed(); n++ {
					p.inService.RLock()
					f.want(p, fmt.Sprint("k", random.IntN(keys)))
					p.inService.RUnlock()
				}
			})
		}
		for _, p := range f.nodes {
			func() {
				p.inService.Lock()
				defer p.inService.Unlock()
				must(t, p.cmd.Process.Signal(syscall.SIGTERM))
				must(t, p.cmd.Wait())
				f.start(p)
			}()
		}
		f.readAll("k", keys, f.nodes[0])
		if t.Logf("%d of %d keys were loaded again", f.reloaded("k"), keys); f.reloaded("k") >= keys/20 {
			t.Error("that is 5% or more")
		}
	})
}

func TestProcessesFreezeAndDie(t *testing.T) {
	eachMembership(t, func(t *testing.T, f *fleet) {
		victim, others := f.nodes[0], f.nodes[1:]
		for range 4 { // enough for hot copies
			f.readAll("old", 20, f.nodes[:]...)
		}

		began := time.Now()
		must(t, victim.cmd.Process.Signal(syscall.SIGSTOP))
		// Until the signal has taken effect, the victim could still begin a load.
		_, err := syscall.Wait4(victim.cmd.Process.Pid, nil, syscall.WUNTRACED, nil)
		must(t, err)
		f.readAll("frozen", 30, others...)
		t.Logf("the frozen node was routed around after %v", time.Since(began))
		if f.reloaded("frozen") != 0 {
			t.Errorf("%d keys were loaded more than once", f.reloaded("frozen"))
		}
		f.version.Add(1)
		code, body := f.do(others[0], "POST", "/v1/flush/g")
		if code != http.StatusAccepted || !strings.Contains(body, victim.peer) {
			t.Errorf("a flush without it: %d %s", code, body)
		}
		must(t, victim.cmd.Process.Signal(syscall.SIGCONT))
		f.readAll("old", 20, f.nodes[:]...)
		f.awaitUp(3, f.nodes[:]...)
		if code, body := f.do(others[0], "DELETE", "/v1/cache/g/k"); code != http.StatusNoContent {
			t.Errorf("a DELETE after the thaw: %d %s", code, body)
		}

		must(t, victim.cmd.Process.Kill())
		_ = victim.cmd.Wait() // it was killed
		f.readAll("dead", 30, others...)
		if f.reloaded("dead") != 0 {
			t.Errorf("%d keys were loaded more than once", f.reloaded("dead"))
		}
		f.awaitUp(2, others...)
		f.start(victim)
		f.awaitUp(3, f.nodes[:]...)
	})
}
