package host_test

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/ringfill/ringfill/host"
	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/status"
	"github.com/ringfill/ringfill/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// An origin answers "value of KEY", unless the key has a handler of its own.
type origin struct {
	*httptest.Server
	mu       sync.Mutex
	handlers map[string]http.HandlerFunc
	calls    map[string]int
}

func newOrigin(t *testing.T) *origin {
	o := &origin{handlers: map[string]http.HandlerFunc{}, calls: map[string]int{}}
	o.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		key := r.URL.Query().Get("k")
		o.mu.Lock()
		o.calls[key]++
		handler := o.handlers[key]
		o.mu.Unlock()
		if handler == nil {
			handler = text("value of " + key)
		}
		handler(w, r)
	}))
	t.Cleanup(o.Close)
	return o
}

func text(s string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		_, _ = io.WriteString(w, s)
	}
}

func code(status int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }
}

func (o *origin) on(key string, handler http.HandlerFunc) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.handlers[key] = handler
}

// hold makes loads of key wait until release is called.
func (o *origin) hold(key string) (release func()) {
	released := make(chan struct{})
	o.on(key, func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-released:
			text("value of "+key)(w, r)
		case <-r.Context().Done():
		}
	})
	return func() { close(released) }
}

func (o *origin) callsOf(key string) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.calls[key]
}

// group returns a group's YAML, with settings such as "ttl: 1s".
func (o *origin) group(settings ...string) string {
	return "{" + strings.Join(append(settings, `loader: {http: {url: "`+o.URL+`/?k={key}"}}`), ", ") + "}"
}

// A node is a running node and a client of it.
type node struct {
	*host.Node
	t      *testing.T
	url    string
	dir    string
	log    *logBuffer
	level  slog.LevelVar
	client *http.Client
}

// start runs a node whose config is yaml, on a port of its own.
func start(t *testing.T, yaml string) *node {
	t.Helper()
	return prepare(t).start(yaml)
}

func prepare(t *testing.T) *node {
	transport := &http.Transport{MaxIdleConnsPerHost: 16, DisableCompression: true}
	return &node{t: t, dir: t.TempDir(), log: &logBuffer{}, client: &http.Client{Transport: transport}}
}

func (n *node) start(yaml string) *node {
	n.t.Helper()
	check(n.t, n.try(yaml))
	return n
}

func (n *node) try(yaml string) error {
	n.t.Helper()
	cfg, err := config.Load(n.configure(yaml))
	check(n.t, err)
	logger := slog.New(slog.NewTextHandler(n.log, &slog.HandlerOptions{Level: &n.level}))
	if n.Node, err = host.Start(n.t.Context(), cfg, host.Options{Logger: logger, Level: &n.level, Version: "v0.1.0"}); err != nil {
		return err
	}
	running := n.Node
	n.url = n.URL()
	n.t.Cleanup(func() {
		n.client.CloseIdleConnections()
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		_ = running.Shutdown(ctx)
		if n.t.Failed() {
			n.t.Log(n.log)
		}
	})
	return nil
}

func (n *node) configure(yaml string) string {
	if !strings.HasPrefix(yaml, "listen:") {
		yaml = "listen: 127.0.0.1:0\n" + yaml
	}
	return n.write("ringfill.yaml", yaml)
}

func (n *node) write(name, content string) string {
	path := filepath.Join(n.dir, name)
	check(n.t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(n.t, os.WriteFile(path+".new", []byte(content), 0o644))
	check(n.t, os.Rename(path+".new", path))
	return path
}

func (n *node) reload(yaml string) error {
	n.configure(yaml)
	return n.Reload(n.t.Context())
}

// A reply is a response that has been read. If the request failed, its status is
// zero and its body the error.
type reply struct {
	t      *testing.T
	asked  string
	status int
	header http.Header
	body   string
}

// do sends a request with fields such as "Range: bytes=0-1". It may be called
// from any goroutine.
func (n *node) do(method, target, body string, fields ...string) reply {
	r := reply{t: n.t, asked: method + " " + target}
	request, err := http.NewRequest(method, n.url+target, strings.NewReader(body))
	if err != nil {
		r.body = err.Error()
		return r
	}
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		if request.Header.Add(name, value); name == "Host" {
			request.Host = value
		}
	}
	response, err := n.client.Do(request)
	if err == nil {
		defer response.Body.Close()
		var data []byte
		if data, err = io.ReadAll(response.Body); err == nil {
			r.status, r.header, r.body = response.StatusCode, response.Header, string(data)
			return r
		}
	}
	r.body = err.Error()
	return r
}

func (n *node) get(target string, fields ...string) reply {
	return n.do(http.MethodGet, target, "", fields...)
}

func (n *node) report(fields ...string) (r status.Report) {
	n.t.Helper()
	n.get("/v1/status", fields...).decode(&r)
	return r
}

// awaitValue asks until target has the value want.
func (n *node) awaitValue(target, want string) {
	n.t.Helper()
	testkit.Eventually(n.t, target+" is "+want, func() bool { return n.get(target).body == want })
}

// is checks the status and the body, and fields such as "Age: 0".
func (r reply) is(status int, body string, fields ...string) reply {
	r.t.Helper()
	if r.status != status || r.body != body {
		r.t.Errorf("%.100s gave %d %.300q, want %d %.100q", r.asked, r.status, r.body, status, body)
	}
	return r.has(fields...)
}

func (r reply) has(fields ...string) reply {
	r.t.Helper()
	for _, field := range fields {
		if name, want, _ := strings.Cut(field, ": "); r.header.Get(name) != want {
			r.t.Errorf("%.100s gave %s: %q, want %q", r.asked, name, r.header.Get(name), want)
		}
	}
	return r
}

// fails checks that r is a problem of the named type whose detail has words.
func (r reply) fails(status int, name, words string) reply {
	r.t.Helper()
	var p struct {
		Type, Title, Detail string
		Status              int
	}
	r.decode(&p)
	if r.status != status || p.Status != status || p.Type != "urn:ringfill:problem:"+name || p.Title == "" || !strings.Contains(p.Detail, words) {
		r.t.Errorf("%.100s gave %d %s, want %d %s with %q", r.asked, r.status, r.body, status, name, words)
	}
	return r.has("Content-Type: application/problem+json")
}

func (r reply) decode(into any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.body), into); err != nil {
		r.t.Errorf("%.100s gave %d %.300q: %v", r.asked, r.status, r.body, err)
	}
}

type logBuffer struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.Write(p)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.String()
}

func contains(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in %.2000s", want, text)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
