package http1

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"testing"
	"time"
)

// echo answers with the request's body.
type echo struct{}

func (e echo) Serve(x *Exchange) {
	body, err := x.Body(1 << 16)
	if err != nil {
		e.Refuse(x, err)
		return
	}
	x.Begin(http.StatusOK)
	x.Send(body)
}

func (echo) Refuse(x *Exchange, err error) {
	if errors.Is(err, ErrPanic) {
		panic(err) // the server has recovered from the first, and this one ends the test
	}
	x.Begin(http.StatusBadRequest)
	x.Send(nil)
}

// FuzzConnection checks that no bytes make the server panic, hang or keep memory.
func FuzzConnection(f *testing.F) {
	for _, seed := range []string{get("/") + get("/"), putHead(2) + "hi\r\n", inChunks("hi") + get("/"), "GET / HTTP/1.0\r\nA: b\r\n c\r\n\n\r\n\r\n"} {
		f.Add([]byte(seed))
	}
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(f, err)
	server := Serve(listener, Config{Handler: echo{}, MaxConnections: 10, Limits: DefaultLimits(), Logger: slog.Default()})
	f.Cleanup(func() {
		if _ = server.Shutdown(f.Context()); server.Held() != 0 {
			f.Errorf("the ledger ends with %d bytes", server.Held())
		}
	})
	f.Fuzz(func(t *testing.T, stream []byte) {
		c, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
		check(t, err)
		defer c.Close()
		check(t, c.SetDeadline(time.Now().Add(8*time.Second)))
		// An unfinished last request takes the path on which the end of the stream is
		// seen at once.
		_, _ = c.Write(append(stream[:len(stream):len(stream)], 'G'))
		_ = c.CloseWrite()
		if _, err := io.Copy(io.Discard, c); os.IsTimeout(err) {
			t.Error("the connection did not end")
		}
	})
}
