package grants

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// stubNet stands in for DNS and the network: no test here opens a socket.
type stubNet struct {
	mu      sync.Mutex
	answers [][]string // one for each lookup; the last repeats
	lookups int
	dialed  []string
}

func (s *stubNet) lookup(context.Context, string, string) ([]netip.Addr, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var addrs []netip.Addr
	for _, a := range s.answers[min(s.lookups, len(s.answers)-1)] {
		addrs = append(addrs, netip.MustParseAddr(a))
	}
	s.lookups++
	return addrs, nil
}

func (s *stubNet) connect(_ context.Context, _, address string) (net.Conn, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dialed = append(s.dialed, address)
	client, server := net.Pipe()
	go func() {
		defer server.Close()
		if _, err := http.ReadRequest(bufio.NewReader(server)); err == nil {
			_, _ = io.WriteString(server, "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
		}
	}()
	return client, nil
}

func stubbed(t *testing.T, line string, answers ...[]string) (*Host, *stubNet) {
	h := newHost(t, Config{HTTP: []string{line}})
	s := &stubNet{answers: answers}
	h.web.dialer.lookup, h.web.dialer.connect = s.lookup, s.connect
	return h, s
}

func TestNameWithAnInsideAddressIsRefused(t *testing.T) {
	for _, answer := range []string{
		"127.0.0.1", "::1", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.10.10", "fe80::1%eth0", "fd12::1",
		"0.0.0.0", "::", "0.1.2.3", "100.64.0.1", "224.0.0.1", "255.255.255.255", "::ffff:10.0.0.1",
		"64:ff9b::a00:1", "2002:7f00:1::", "::10.0.0.1", "203.0.113.7 10.0.0.1",
	} {
		h, s := stubbed(t, "http://*.shop.svc:8080/v1/", strings.Fields(answer))
		_, err := h.Fetch(t.Context(), hostcall.Request{URL: "http://users.shop.svc:8080/v1/ann"})
		wantDenied(t, err, `allow: {http: ["http://users.shop.svc:8080/v1/ private"]}`)
		if len(s.dialed) > 0 || h.Denied() != 1 {
			t.Errorf("%s: dialed %v, counted %d denials", answer, s.dialed, h.Denied())
		}
	}
}

func TestInsideAddressThatIsMeant(t *testing.T) {
	for _, tc := range []struct{ line, url, answer, dialed string }{
		{"http://users.shop.svc/ private", "http://users.shop.svc/", "10.0.0.7", "10.0.0.7:80"},
		{"http://*.svc/ private", "http://users.shop.svc/", "10.0.0.7", "10.0.0.7:80"},
		{"http://localhost:81", "http://LOCALHOST:81/", "127.0.0.1", "127.0.0.1:81"},
		{"http://10.0.0.9/", "http://10.0.0.9/", "", "10.0.0.9:80"},
		{"http://a.test/", "http://a.test/", "::ffff:203.0.113.7", "203.0.113.7:80"},
	} {
		h, s := stubbed(t, tc.line, strings.Fields(tc.answer))
		if _, err := h.Fetch(t.Context(), hostcall.Request{URL: tc.url}); err != nil || !slices.Equal(s.dialed, []string{tc.dialed}) {
			t.Errorf("%s: dialed %v, error %v", tc.line, s.dialed, err)
		}
	}
}

func TestWildcardDoesNotMeanAnInsideAddress(t *testing.T) {
	for _, host := range []string{"10.0.0.1", "[::1]", "localhost", "2130706433"} {
		h, s := stubbed(t, "http://*", []string{"127.0.0.1"})
		_, err := h.Fetch(t.Context(), hostcall.Request{URL: "http://" + host + "/"})
		wantDenied(t, err, "not a public address")
		if len(s.dialed) > 0 {
			t.Errorf("dialed %v", s.dialed)
		}
	}
}

func TestTheCheckedAddressIsTheDialedOne(t *testing.T) {
	h, s := stubbed(t, "http://a.test/", []string{"203.0.113.7"}, []string{"127.0.0.1"})
	req := hostcall.Request{URL: "http://a.test/"}
	if _, err := h.Fetch(t.Context(), req); err != nil || s.lookups != 1 {
		t.Fatalf("%d lookups, error %v", s.lookups, err)
	}
	_, err := h.Fetch(t.Context(), req)
	wantDenied(t, err, "127.0.0.1")
	if !slices.Equal(s.dialed, []string{"203.0.113.7:80"}) {
		t.Errorf("dialed %v", s.dialed)
	}
}

func TestRequestsPastTheLimitWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, s := stubbed(t, "http://*.a.test/", []string{"203.0.113.7"})
		release := make(chan struct{})
		h.web.dialer.connect = func(ctx context.Context, network, address string) (net.Conn, error) {
			<-release
			return s.connect(ctx, network, address)
		}
		var fetches sync.WaitGroup
		for i := range 2 * defaultMaxConns {
			fetches.Go(func() {
				if _, err := h.Fetch(t.Context(), hostcall.Request{URL: fmt.Sprintf("http://n%d.a.test/", i)}); err != nil {
					t.Error(err)
				}
			})
		}
		if synctest.Wait(); s.lookups != defaultMaxConns {
			t.Errorf("%d requests in flight", s.lookups)
		}
		close(release)
		fetches.Wait()
	})
}

func TestSilentAddressDoesNotHoldUpTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &stubNet{answers: [][]string{{"2001:db8::1", "203.0.113.6", "203.0.113.7"}}}
		d := &dialer{lookup: s.lookup, connect: func(ctx context.Context, network, address string) (net.Conn, error) {
			switch address {
			case "[2001:db8::1]:80":
				<-ctx.Done()
				return nil, ctx.Err()
			case "203.0.113.6:80":
				return nil, errors.New("refused")
			}
			return s.connect(ctx, network, address)
		}}
		start := time.Now()
		conn, err := d.dial(t.Context(), "tcp", "a.test:80")
		if err != nil {
			t.Fatal(err)
		}
		conn.Close()
		if took := time.Since(start); took != dialStagger {
			t.Errorf("took %v", took)
		}
	})
}

func TestSilentHostFailsAtTheDialTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &stubNet{answers: [][]string{{"203.0.113.6"}}}
		d := &dialer{lookup: s.lookup, connect: func(ctx context.Context, _, _ string) (net.Conn, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}}
		start := time.Now()
		if _, err := d.dial(t.Context(), "tcp", "a.test:80"); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != dialTimeout {
			t.Errorf("the dial gave %v after %v", err, time.Since(start))
		}
	})
}
