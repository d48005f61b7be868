package http1

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ringfill/ringfill/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	maxEcho = 1 << 20
	// bigSize is more than the kernel buffers for a client that does not read.
	bigSize = 12 << 20
)

var big = sync.OnceValue(func() []byte { return bytes.Repeat([]byte("0123456789abcdef"), bigSize/16) })

// A fixture is a server, its handler, and the way to reach it.
type fixture struct {
	t       *testing.T
	server  *Server
	address string
	client  *tls.Config // nil for plain text
	big     []byte
	holding chan struct{} // /hold sends here, and then waits for release
	release chan struct{}
}

// eachTransport runs test over direct reads and over TLS, which stands for every
// platform and transport that has only blocking ones.
func eachTransport(t *testing.T, adjust func(*Config), test func(*testing.T, *fixture)) {
	t.Parallel()
	for _, name := range []string{"plain", "tls"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newFixture(t, name == "tls", adjust))
		})
	}
}

func newFixture(t *testing.T, secure bool, adjust func(*Config)) *fixture {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	f := &fixture{
		t: t, address: listener.Addr().String(), big: big(),
		holding: make(chan struct{}), release: make(chan struct{}),
	}
	cfg := Config{Handler: f, MaxConnections: 100, Limits: DefaultLimits(), Logger: slog.New(slog.DiscardHandler)}
	if secure {
		certFile, keyFile, caFile := testkit.Certs(t)
		certificate, err := tls.LoadX509KeyPair(certFile, keyFile)
		check(t, err)
		ca, err := os.ReadFile(caFile)
		check(t, err)
		cfg.TLS = &tls.Config{Certificates: []tls.Certificate{certificate}}
		f.client = &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "localhost"}
		f.client.RootCAs.AppendCertsFromPEM(ca)
	}
	if adjust != nil {
		adjust(&cfg)
	}
	f.server = Serve(listener, cfg)
	t.Cleanup(func() {
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		_ = f.server.Shutdown(ctx)
		if held := f.server.Held(); held != 0 {
			t.Errorf("the ledger ends with %d bytes", held)
		}
	})
	return f
}

func (f *fixture) Serve(x *Exchange) {
	reply := x.Header().RequestURI()
	switch string(reply) {
	case "/echo":
		var err error
		if reply, err = x.Body(maxEcho); err != nil {
			f.Refuse(x, err)
			return
		}
	case "/big":
		reply = f.big
	case "/own":
		reply = bytes.Clone(f.big)
	case "/hold":
		f.holding <- struct{}{}
		select {
		case <-f.release:
		case <-x.Context().Done():
		}
	case "/panic":
		panic("on purpose")
	}
	x.Pin(reply)
	x.Begin(http.StatusOK)
	x.Send(reply)
}

func (f *fixture) Refuse(x *Exchange, err error) {
	x.Begin(http.StatusBadRequest)
	x.Send([]byte(err.Error()))
}

// A client is one connection, driven byte by byte.
type client struct {
	t *testing.T
	net.Conn
	socket *net.TCPConn
	in     *bufio.Reader
}

func (f *fixture) dial() *client {
	socket, err := net.Dial("tcp", f.address)
	check(f.t, err)
	f.t.Cleanup(func() { socket.Close() })
	check(f.t, socket.SetDeadline(time.Now().Add(time.Minute)))
	c := &client{t: f.t, Conn: socket, socket: socket.(*net.TCPConn)}
	if f.client != nil {
		c.Conn = tls.Client(socket, f.client)
	}
	c.in = bufio.NewReader(c.Conn)
	return c
}

func get(path string) string { return "GET " + path + " HTTP/1.1\r\nHost: a\r\n\r\n" }

func putHead(length int) string {
	return "PUT /echo HTTP/1.1\r\nHost: a\r\nContent-Length: " + strconv.Itoa(length) + "\r\n\r\n"
}

func (c *client) send(s string) *client {
	c.t.Helper()
	_, err := io.WriteString(c, s)
	check(c.t, err)
	return c
}

// reply reads the next reply. closes says that it had "Connection: close".
func (c *client) reply() (body string, closes bool, err error) {
	res, err := http.ReadResponse(c.in, nil)
	if err != nil {
		return "", false, err
	}
	defer res.Body.Close()
	data, err := io.ReadAll(res.Body)
	return string(data), res.Close, err
}

// expect reads a reply after which the connection goes on.
func (c *client) expect(want string) *client {
	c.t.Helper()
	if got, closes, err := c.reply(); got != want || closes || err != nil {
		c.t.Fatalf("got %.80q (%d bytes, close %v, error %v), want %.80q", got, len(got), closes, err, want)
	}
	return c
}

// expectLast reads a reply that begins with want, and the end of the connection.
func (c *client) expectLast(want string) {
	c.t.Helper()
	if got, closes, err := c.reply(); !strings.HasPrefix(got, want) || !closes || err != nil {
		c.t.Fatalf("got %.80q (close %v, error %v), want %.80q and close", got, closes, err, want)
	}
	c.expectEnd()
}

func (c *client) expectEnd() {
	c.t.Helper()
	if b, err := c.in.ReadByte(); err == nil || os.IsTimeout(err) {
		c.t.Fatalf("read %q, %v where the connection should end", b, err)
	}
	c.socket.Close()
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
