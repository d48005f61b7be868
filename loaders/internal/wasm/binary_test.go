package wasm

import (
	"bufio"
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringfill/ringfill/internal/testkit"
)

// server is the built program, serving.
type server struct {
	tb     testing.TB
	url    string
	pid    int
	client *http.Client
}

func serve(tb testing.TB, config, cacheDir string) *server {
	tb.Helper()
	cmd := exec.CommandContext(tb.Context(), testkit.Binary(tb), "serve", "-c", config, "--listen", "127.0.0.1:0", "--log-format", "json")
	cmd.Env = append(os.Environ(), "RINGFILL_CACHE_DIR="+cacheDir)
	stderr, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		tb.Fatal(err)
	}
	s := &server{tb: tb, pid: cmd.Process.Pid, client: &http.Client{Transport: &http.Transport{}}}
	tb.Cleanup(func() {
		s.client.CloseIdleConnections()
		_ = cmd.Wait() // the test's context has killed it
	})

	var log strings.Builder
	for lines := bufio.NewScanner(io.TeeReader(stderr, &log)); lines.Scan(); {
		var line struct{ Msg, URL string }
		if json.Unmarshal(lines.Bytes(), &line) == nil && line.Msg == "ready" {
			go func() { _, _ = io.Copy(io.Discard, stderr) }()
			s.url = line.URL
			return s
		}
	}
	tb.Fatalf("the server did not start:\n%s", &log)
	return nil
}

// serveOrigin serves the group "g" from the test guest, which asks answer for each key.
func serveOrigin(tb testing.TB, cacheDir string, answer func(key string) []byte) *server {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		key, _ := hex.DecodeString(r.URL.Path[1:])
		_, _ = w.Write(answer(string(key)))
	}))
	tb.Cleanup(origin.Close)
	config := filepath.Join(tb.TempDir(), "ringfill.yaml")
	text := fmt.Sprintf(`groups: {g: {timeout: 1m, loader: {wasm: %q, settings: {origin: %q}, allow: {http: [%[2]q]}}}}`,
		testkit.Build(tb, "testdata/guest", true), origin.URL+"/")
	if err := os.WriteFile(config, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	return serve(tb, config, cacheDir)
}

func (s *server) get(ctx context.Context, group, key string) (body []byte, cacheStatus string, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, s.url+"/v1/cache/"+group+"/"+url.PathEscape(key), nil)
	if err != nil {
		return nil, "", err
	}
	res, err := s.client.Do(req)
	if err != nil {
		return nil, "", err
	}
	defer res.Body.Close()
	if body, err = io.ReadAll(res.Body); err == nil && res.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", res.Status, body)
	}
	return body, res.Header.Get("Cache-Status"), err
}

func (s *server) expect(ctx context.Context, key string, want []byte) {
	if got, _, err := s.get(ctx, "g", key); err != nil || !bytes.Equal(got, want) {
		s.tb.Errorf("GET %.40q = %.40q, %v; want %.40q", key, got, err, want)
	}
}

func TestBinaryServesTheExample(t *testing.T) {
	s := serve(t, filepath.Join(testkit.Root(t), "examples", "ringfill.yaml"), testkit.CacheDir(t))
	for _, want := range []string{"fwd=miss", "hit"} {
		body, status, err := s.get(t.Context(), "routes", "harbour/observatory")
		if err != nil || !strings.Contains(status, want) || !bytes.HasPrefix(body, []byte(`{"minutes":26,`)) {
			t.Errorf("got %s with Cache-Status %q, %v; want a journey of 26 minutes and %q", body, status, err, want)
		}
	}
}

func TestBinaryLoadsAColdKeyOnce(t *testing.T) {
	var calls, sent atomic.Int64
	release := make(chan struct{})
	s := serveOrigin(t, testkit.CacheDir(t), func(string) []byte {
		calls.Add(1)
		<-release
		return []byte("value")
	})

	// The caller who began the load hangs up while the others wait.
	leaving, hangUp := context.WithCancel(t.Context())
	var first, others sync.WaitGroup
	first.Go(func() { _, _, _ = s.get(leaving, "g", "cold") })
	testkit.Eventually(t, "the load reaches the origin", func() bool { return calls.Load() == 1 })
	counted := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{WroteRequest: func(httptrace.WroteRequestInfo) { sent.Add(1) }})
	for range 200 {
		others.Go(func() { s.expect(counted, "cold", []byte("value")) })
	}
	testkit.Eventually(t, "all have asked", func() bool { return sent.Load() >= 200 })
	hangUp()
	first.Wait()
	close(release)
	others.Wait()
	if got := calls.Load(); got != 1 {
		t.Errorf("the origin saw %d calls, want 1", got)
	}
}

func TestBinaryKeepsEveryByte(t *testing.T) {
	noise := make([]byte, 3<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	values := map[string][]byte{"empty": {}, "large": noise, string(noise[:4096]): noise[:513]}
	for _, key := range []string{"a b", "a+b", "/a", "a//b", "..", "%2F", "a?b#c", "é"} {
		values[key] = []byte(key)
	}
	for b := range 256 {
		values[string([]byte{byte(b)})] = []byte{0, byte(b), 0xff}
	}
	s := serveOrigin(t, testkit.CacheDir(t), func(key string) []byte { return values[key] })
	for key, want := range values {
		s.expect(t.Context(), key, want) // a miss
		s.expect(t.Context(), key, want) // a hit
	}
}

// BenchmarkSlowOrigin asks a fresh server, with a cold compile cache, for 1,000
// keys at once from an origin that takes 200ms. An op is all of them.
func BenchmarkSlowOrigin(b *testing.B) {
	var peakKiB int
	for b.Loop() {
		b.StopTimer()
		s := serveOrigin(b, b.TempDir(), func(key string) []byte {
			time.Sleep(200 * time.Millisecond)
			return []byte(key)
		})
		b.StartTimer()
		var callers sync.WaitGroup
		for i := range 1000 {
			callers.Go(func() { s.expect(b.Context(), fmt.Sprint(i), fmt.Append(nil, i)) })
		}
		callers.Wait()

		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.pid))
		if _, peak, onLinux := strings.Cut(string(status), "VmHWM:"); onLinux {
			var kiB int
			if _, err := fmt.Sscan(peak, &kiB); err != nil {
				b.Fatal(err)
			}
			peakKiB = max(peakKiB, kiB)
		}
	}
	if peakKiB > 0 {
		b.ReportMetric(float64(peakKiB)/1024, "peak-MiB")
	}
}
