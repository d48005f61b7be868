package api

import (
	"context"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/host/internal/http1"
)

// serve runs a Handler that has had no Apply. ask sends a GET with these header
// lines, and returns a function that reads the reply as it is on the wire.
func serve(t *testing.T) (h *Handler, ask func(target, lines string) func() string) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	h = New(Config{Ready: func() bool { return false }, OnProblem: func(string) {}, Stopping: t.Context().Done()})
	server := http1.Serve(listener, http1.Config{Handler: h, MaxConnections: 10, Limits: http1.DefaultLimits(), Logger: slog.Default()})
	t.Cleanup(func() { _ = server.Shutdown(t.Context()) })
	return h, func(target, lines string) func() string {
		c, err := net.Dial("tcp", listener.Addr().String())
		if err == nil {
			_, err = io.WriteString(c, "GET "+target+" HTTP/1.1\r\nHost: a\r\nConnection: close\r\n"+lines+"\r\n")
		}
		if err != nil {
			t.Fatal(err)
		}
		return func() string {
			defer c.Close()
			reply, _ := io.ReadAll(c)
			return string(reply)
		}
	}
}

// keyAsType returns settings with a group g whose values have their key as their
// content type.
func keyAsType(t *testing.T) Settings {
	g, err := cache.NewGroup("g", cache.GetterFunc(func(_ context.Context, key string) (cache.Value, error) {
		return cache.Value{Data: []byte("value"), ContentType: key}, nil
	}), cache.DefaultOptions())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(g.Close)
	return Settings{Groups: map[string]*Group{"g": NewGroup(g, cache.DefaultOptions(), nil)}}
}

func TestContentTypeCannotAddFields(t *testing.T) {
	h, ask := serve(t)
	h.Apply(keyAsType(t))
	for _, separator := range []string{"%0D%0A", "%0A", "%0D", "%00"} {
		for _, lines := range []string{"", "Range: bytes=0-0\r\n", "Range: bytes=0-0,2-2\r\n"} {
			reply := ask("/v1/cache/g/text/html"+separator+"Set-Cookie:a", lines)()
			if strings.Contains(reply, "Set-Cookie") || !strings.Contains(reply, "Content-Type: application/octet-stream\r\n") {
				t.Errorf("got %q", reply)
			}
		}
	}
}

func TestOnlyProbesAreAnsweredDuringTheStart(t *testing.T) {
	h, ask := serve(t)
	early := ask("/v1/cache/g/k", "")
	live, ready := ask("/healthz", "")(), ask("/readyz", "")()
	h.Apply(keyAsType(t))
	if value := early(); !strings.HasPrefix(live, "HTTP/1.1 200") || !strings.HasPrefix(ready, "HTTP/1.1 503") || !strings.HasSuffix(value, "\r\nvalue") {
		t.Errorf("got %q, %q and %q", live, ready, value)
	}
}

func TestWhatTheParserRejectsIsAProblemToo(t *testing.T) {
	_, ask := serve(t)
	reply := ask("/", "Authorization: Bearer hush\r\nno colon\r\n")()
	if !strings.Contains(reply, "application/problem+json") || !strings.Contains(reply, typePrefix+"malformed-request") || strings.Contains(reply, "hush") {
		t.Errorf("got %q", reply)
	}
}
