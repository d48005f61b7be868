package grants

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/hostcall"
)

func newHost(t *testing.T, cfg Config) *Host {
	t.Helper()
	h, err := New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { h.Close() })
	return h
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// forbidden is an origin that no request may reach.
func forbidden(t *testing.T) string {
	return serve(t, func(_ http.ResponseWriter, r *http.Request) { t.Errorf("%s reached a forbidden origin", r.URL) })
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func wantDenied(t *testing.T, err error, text string) {
	t.Helper()
	wantError(t, err, text)
	if !errors.Is(err, hostcall.ErrDenied) {
		t.Errorf("%v is not a denial", err)
	}
}

func mustFetch(ctx context.Context, t *testing.T, h *Host, req hostcall.Request) hostcall.Response {
	t.Helper()
	res, err := h.Fetch(ctx, req)
	if err != nil {
		t.Fatal(err)
	}
	return res
}

func echo(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	for name, values := range r.Header {
		w.Header()["Got-"+name] = values
	}
	w.Header().Set("Got-Host", r.Host)
	fmt.Fprintf(w, "%s %s %s", r.Method, r.RequestURI, body)
}

func TestDenialNamesTheLineThatPermits(t *testing.T) {
	granted, other := serve(t, echo), forbidden(t)
	for _, lines := range [][]string{nil, {granted}} { // no grant, and one for another port
		h := newHost(t, Config{HTTP: lines})
		_, err := h.Fetch(t.Context(), hostcall.Request{URL: other + "/v1/ann?token=hunter2"})
		wantDenied(t, err, `allow: {http: ["`+other+`/v1/"]}`)
		if strings.Contains(err.Error(), "hunter2") || h.Denied() != 1 {
			t.Errorf("%v; %d denials", err, h.Denied())
		}
	}
	h := newHost(t, Config{HTTP: []string{other}})
	_, err := h.Fetch(t.Context(), hostcall.Request{Method: "connect", URL: other})
	wantDenied(t, err, "tunnel")
	_, err = h.Fetch(t.Context(), hostcall.Request{URL: "file:///x"})
	wantDenied(t, err, "http:// or https://")
}

func TestRequestAsTheOriginSeesIt(t *testing.T) {
	origin := serve(t, echo)
	var calls []Call
	h := newHost(t, Config{HTTP: []string{origin + "/v1/"}, OnCall: func(c Call) { calls = append(calls, c) }})
	const parent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	res := mustFetch(cache.WithTraceparent(t.Context(), parent), t, h, hostcall.Request{
		Method: http.MethodPost,
		URL:    strings.Replace(origin, "//", "//ann:pw@", 1) + "/v1/a%2Fb?q=x y",
		Body:   []byte("body"),
		Header: map[string][]string{
			"x-mine": {"1"}, "host": {"admin.test"}, "Upgrade": {"websocket"}, "connection": {"Upgrade"},
			"content-length": {"1"}, "transfer-encoding": {"chunked"}, "Proxy-Authorization": {"x"},
		},
	})
	if string(res.Body) != "POST /v1/a%2Fb?q=x%20y body" {
		t.Errorf("the origin saw %q", res.Body)
	}
	for name, want := range map[string]string{
		"Host": strings.TrimPrefix(origin, "http://"), "X-Mine": "1", "Traceparent": parent, "Authorization": "Basic YW5uOnB3",
		"User-Agent": "ringfill", "Upgrade": "", "Connection": "", "Proxy-Authorization": "",
	} {
		if got := http.Header(res.Header).Get("Got-" + name); got != want {
			t.Errorf("%s: %q, want %q", name, got, want)
		}
	}
	if len(calls) != 1 || calls[0].Outcome != "200, 27 bytes" || !strings.Contains(calls[0].Target, "//ann:***@") {
		t.Errorf("calls: %+v", calls)
	}
	_, err := h.Fetch(t.Context(), hostcall.Request{URL: origin + "/v1/", Header: map[string][]string{"A": {"b\r\nHost: c"}}})
	wantError(t, err, "line break")
}

func TestRedirects(t *testing.T) {
	second, unlisted := serve(t, echo), forbidden(t)
	first := serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch name := strings.TrimPrefix(r.URL.Path, "/v1/"); {
		case name == "echo":
			echo(w, r)
		case name == "/admin":
			t.Error("a redirect left the granted path")
		case r.FormValue("hops") != "":
			if n, _ := strconv.Atoi(r.FormValue("hops")); n > 0 {
				http.Redirect(w, r, "?hops="+strconv.Itoa(n-1), http.StatusFound)
			}
		default:
			status, _ := strconv.Atoi(name)
			w.Header().Set("Location", r.FormValue("to"))
			w.WriteHeader(status)
		}
	})
	h := newHost(t, Config{HTTP: []string{first + "/v1/", second}})
	fetch := func(method, path string) (hostcall.Response, error) {
		return h.Fetch(t.Context(), hostcall.Request{Method: method, URL: first + "/v1/" + path, Body: []byte("b"),
			Header: map[string][]string{"Authorization": {"a"}, "Cookie": {"c"}, "X-Api-Key": {"k"}, "Accept": {"x/y"}}})
	}

	for to, line := range map[string]string{unlisted + "/x": unlisted + "/", "../admin": first + "/", "/v1/%252e%252e/admin": first + "/"} {
		_, err := fetch(http.MethodGet, "302?to="+to)
		wantDenied(t, err, `["`+line+`"]`)
	}
	for to, want := range map[string]string{"echo": "a c k x/y", second: "   x/y"} {
		res, err := fetch(http.MethodGet, "302?to="+to)
		got := http.Header(res.Header)
		if seen := strings.Join([]string{got.Get("Got-Authorization"), got.Get("Got-Cookie"), got.Get("Got-X-Api-Key"), got.Get("Got-Accept")}, " "); seen != want {
			t.Errorf("%s saw %q, want %q (%v)", to, seen, want, err)
		}
	}
	for request, want := range map[string]string{
		"POST 302": "GET /v1/echo ", "PUT 303": "GET /v1/echo ", "PUT 301": "PUT /v1/echo b", "POST 307": "POST /v1/echo b",
	} {
		method, status, _ := strings.Cut(request, " ")
		if res, err := fetch(method, status+"?to=echo"); string(res.Body) != want {
			t.Errorf("%s: %q, %v", request, res.Body, err)
		}
	}
	if _, err := fetch(http.MethodGet, "x?hops=10"); err != nil {
		t.Error(err)
	}
	_, err := fetch(http.MethodGet, "x?hops=1000")
	wantError(t, err, "more than 10 redirects")
}

func TestFetchLimits(t *testing.T) {
	const limit = 100_000
	origin := serve(t, func(w http.ResponseWriter, r *http.Request) {
		n, _ := strconv.Atoi(r.FormValue("n"))
		var out io.Writer = w
		switch r.URL.Path {
		case "/sized":
			w.Header().Set("Content-Length", strconv.Itoa(n))
		case "/gzip":
			w.Header().Set("Content-Encoding", "gzip")
			zipper := gzip.NewWriter(w)
			defer zipper.Close()
			out = zipper
		case "/header":
			w.Header().Set("Big", strings.Repeat("x", n))
			return
		}
		_, _ = out.Write(make([]byte, n))
	})
	h := newHost(t, Config{HTTP: []string{origin}, MaxBytes: limit})
	for _, path := range []string{"/sized", "/chunked", "/gzip"} {
		if res := mustFetch(t.Context(), t, h, hostcall.Request{URL: origin + path + "?n=100000"}); len(res.Body) != limit {
			t.Errorf("%s: %d bytes", path, len(res.Body))
		}
		for _, n := range []string{"100001", "10000000"} {
			_, err := h.Fetch(t.Context(), hostcall.Request{URL: origin + path + "?n=" + n})
			wantError(t, err, "the response's body is over the limit of 100000 bytes")
		}
	}
	for want, request := range map[string]func(times int) hostcall.Request{
		"the request's body is over": func(k int) hostcall.Request {
			return hostcall.Request{Method: http.MethodPut, URL: origin, Body: make([]byte, k*limit)}
		},
		"the URL is over": func(k int) hostcall.Request {
			return hostcall.Request{URL: origin + "/" + strings.Repeat("x", k*(maxURL-100))}
		},
		"the request's headers are over": func(k int) hostcall.Request {
			return hostcall.Request{URL: origin, Header: map[string][]string{"Big": {strings.Repeat("x", k*(maxHeader-100))}}}
		},
		"response headers exceeded": func(k int) hostcall.Request {
			return hostcall.Request{URL: origin + "/header?n=" + strconv.Itoa(k*(maxHeader-200))}
		},
	} {
		mustFetch(t.Context(), t, h, request(1))
		_, err := h.Fetch(t.Context(), request(20))
		wantError(t, err, want)
	}
	mustFetch(t.Context(), t, h, hostcall.Request{Method: http.MethodHead, URL: origin + "/sized?n=200000"})
}

func TestConnectionsAreKeptForTheNextWave(t *testing.T) {
	const loads = 1000
	var arrived sync.WaitGroup
	var conns atomic.Int64
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		arrived.Done()
		arrived.Wait()
		fmt.Fprint(w, "v")
	}))
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			conns.Add(1)
		}
	}
	server.Start()
	defer server.Close()
	h := newHost(t, Config{HTTP: []string{server.URL}, MaxConns: loads})
	for range 3 {
		arrived.Add(loads)
		var wave sync.WaitGroup
		for range loads {
			wave.Go(func() {
				if _, err := h.Fetch(t.Context(), hostcall.Request{URL: server.URL}); err != nil {
					t.Error(err)
				}
			})
		}
		wave.Wait()
	}
	// net/http drops a connection whose writer is slow to report on a busy machine.
	if n := conns.Load(); n >= 2*loads {
		t.Errorf("three waves of %d loads opened %d connections", loads, n)
	}
}

func TestWriteIsNeverSentTwice(t *testing.T) {
	var received atomic.Int64
	origin := serve(t, func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/drop" {
			received.Add(1)
			panic(http.ErrAbortHandler)
		}
	})
	idempotent := map[string][]string{"Idempotency-Key": {"1"}}
	for _, tc := range []struct {
		ctx   context.Context
		req   hostcall.Request
		write bool
	}{
		{t.Context(), hostcall.Request{}, false}, // shows that net/http does replay
		{Writing(t.Context()), hostcall.Request{}, true},
		{t.Context(), hostcall.Request{Method: http.MethodDelete, Header: idempotent}, true},
		{t.Context(), hostcall.Request{Method: http.MethodPut, Header: idempotent, Body: []byte("v")}, true},
	} {
		h := newHost(t, Config{HTTP: []string{origin}})
		mustFetch(t.Context(), t, h, hostcall.Request{URL: origin}) // leaves a connection to reuse
		received.Store(0)
		tc.req.URL = origin + "/drop"
		_, err := h.Fetch(tc.ctx, tc.req)
		if err == nil || errors.Is(err, hostcall.ErrUnknownOutcome) != tc.write || tc.write && received.Load() != 1 {
			t.Errorf("%+v: received %d times, error %v", tc.req, received.Load(), err)
		}
	}
}

func TestWriteThatNeverLeftHasAKnownOutcome(t *testing.T) {
	h, _ := stubbed(t, "http://a.test/", []string{"203.0.113.7"})
	h.web.dialer.connect = func(context.Context, string, string) (net.Conn, error) { return nil, errors.New("refused") }
	_, err := h.Fetch(t.Context(), hostcall.Request{Method: http.MethodPut, URL: "http://a.test/", Body: []byte("v")})
	if wantError(t, err, "refused"); errors.Is(err, hostcall.ErrUnknownOutcome) {
		t.Error(err)
	}
}

func TestFetchEndsWithItsLoad(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	origin := serve(t, func(_ http.ResponseWriter, r *http.Request) {
		cancel()
		<-r.Context().Done()
	})
	h := newHost(t, Config{HTTP: []string{origin}})
	if _, err := h.Fetch(ctx, hostcall.Request{URL: origin}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestTLSIsVerifiedAndSpeaksHTTP2(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Proto) }))
	server.EnableHTTP2 = true
	server.Config.ErrorLog = log.New(t.Output(), "", 0)
	server.StartTLS()
	defer server.Close()
	h := newHost(t, Config{HTTP: []string{server.URL}})
	_, err := h.Fetch(t.Context(), hostcall.Request{URL: server.URL})
	wantError(t, err, "certificate")

	h = newHost(t, Config{HTTP: []string{server.URL}})
	h.web.pooled.TLSClientConfig = server.Client().Transport.(*http.Transport).TLSClientConfig.Clone()
	if res := mustFetch(t.Context(), t, h, hostcall.Request{URL: server.URL}); string(res.Body) != "HTTP/2.0" {
		t.Errorf("spoke %s", res.Body)
	}
}

func TestProxyInTheEnvironmentIsIgnored(t *testing.T) {
	if w := newHost(t, Config{}).web; w.pooled.Proxy != nil || w.single.Proxy != nil {
		t.Error("a transport has a proxy") // net/http reads the environment once, so a test cannot set it
	}
}
