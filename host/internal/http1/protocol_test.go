package http1

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ringfill/ringfill/internal/testkit"
)

func TestRequestsFollowEachOther(t *testing.T) {
	eachTransport(t, nil, func(t *testing.T, f *fixture) {
		c := f.dial()
		c.send(get("/a")).expect("/a").send(get("/b")).expect("/b")

		// More than a buffer at once, with bodies and empty lines.
		var all strings.Builder
		for i := range 300 {
			all.WriteString(get(fmt.Sprint("/", i)) + putHead(4) + "\r\n\r\n" + "\r\n")
		}
		c.send(all.String())
		for i := range 300 {
			c.expect(fmt.Sprint("/", i)).expect("\r\n\r\n")
		}
		c.send("GET /c HTTP/1.1\r\nHost: a\r\nContent-Length: 3\r\n\r\nGET" + get("/d")).expect("/c").expect("/d")

		for _, b := range get("/e") + putHead(2) + "hi" {
			c.send(string(b))
		}
		c.expect("/e").expect("hi")
		c.send(get("/big")).expect(string(f.big))
	})
}

func TestRequestThatFillsTheBufferExactly(t *testing.T) {
	eachTransport(t, nil, func(t *testing.T, f *fixture) {
		path := "/" + strings.Repeat("x", smallHead-len(get("/")))
		f.dial().send(get(path) + get("/next")).expect(path).expect("/next")
	})
}

func TestHeadAndOldClients(t *testing.T) {
	eachTransport(t, nil, func(t *testing.T, f *fixture) {
		c := f.dial().send("HEAD /big HTTP/1.1\r\nHost: a\r\n\r\n")
		res, err := http.ReadResponse(c.in, &http.Request{Method: http.MethodHead})
		check(t, err)
		defer res.Body.Close()
		if date, err := http.ParseTime(res.Header.Get("Date")); res.ContentLength != bigSize || err != nil || time.Since(date) > time.Minute {
			t.Errorf("HEAD gave %v", res.Header)
		}
		c.send("GET /a HTTP/1.0\r\nConnection: keep-alive\r\n\r\n").expect("/a")
		c.send("GET /b HTTP/1.0\r\n\r\n").expectLast("/b")
		f.dial().send("GET /c HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n" + get("/d")).expectLast("/c")
	})
}

func TestEndOfStreamThatComesWithTheRequestIsNoticed(t *testing.T) {
	eachTransport(t, nil, func(t *testing.T, f *fixture) {
		for range 20 {
			c := f.dial().send(get("/a"))
			check(t, c.socket.CloseWrite())
			c.expect("/a")
		}
		testkit.Eventually(t, "the connections close", func() bool { return f.server.Connections() == 0 })
	})
}

func TestBodies(t *testing.T) {
	eachTransport(t, nil, func(t *testing.T, f *fixture) {
		c := f.dial()
		for _, size := range []int{0, 1, firstBuffer, firstBuffer + 1, maxEcho} {
			body := string(f.big[:size])
			c.send(putHead(size) + body).expect(body)
			c.send(inChunks(body)).expect(body)
		}
		c.send("PUT /echo HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\nExpect: 100-continue\r\n\r\n").expect("")
		c.send("hi").expect("hi")
	})
}

func inChunks(body string) string {
	var s strings.Builder
	s.WriteString("PUT /echo HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n")
	for len(body) > 0 {
		n := min(len(body), 70000)
		fmt.Fprintf(&s, "%x\r\n%s\r\n", n, body[:n])
		body = body[n:]
	}
	return s.String() + "0\r\n\r\n"
}

func TestHeadLimits(t *testing.T) {
	eachTransport(t, nil, func(t *testing.T, f *fixture) {
		longest := "/" + strings.Repeat("x", maxHead-len(get("/")))
		f.dial().send(get(longest) + get("/next")).expect(longest).expect("/next").send(get("/a")).expect("/a")
		f.dial().send(withFields(maxFields)).expect("/")
	})
}

func withFields(n int) string {
	return "GET / HTTP/1.1\r\nHost: a\r\n" + strings.Repeat("A: b\r\n", n-1) + "\r\n"
}

func TestRefusals(t *testing.T) {
	huge := strings.Repeat("x", maxEcho+1)
	var names []string
	for i := range maxFields + 1 {
		names = append(names, fmt.Sprint("T", i))
	}
	cases := map[string]struct {
		request string
		want    error
	}{
		"long target":       {get("/" + huge), ErrTargetTooLong},
		"long field":        {"GET / HTTP/1.1\r\nHost: a\r\nA: " + huge[:maxHead] + "\r\n\r\n", ErrHeadTooLarge},
		"many fields":       {withFields(maxFields + 1), ErrHeadTooLarge},
		"many trailers":     {"GET / HTTP/1.1\r\nHost: a\r\nTrailer: " + strings.Join(names, ",") + "\r\n\r\n" + get("/b"), ErrHeadTooLarge},
		"long body":         {putHead(len(huge)) + huge, ErrBodyTooLarge},
		"announced body":    {putHead(1 << 30), ErrBodyTooLarge},
		"no 100 Continue":   {"PUT /echo HTTP/1.1\r\nHost: a\r\nContent-Length: 999999999\r\nExpect: 100-continue\r\n\r\n", ErrBodyTooLarge},
		"long chunked body": {inChunks(huge), ErrBodyTooLarge},
		"broken chunk":      {strings.Replace(inChunks("hi"), "2\r\n", "z\r\n", 1), ErrMalformed},
		"no host":           {"GET / HTTP/1.1\r\n\r\n", ErrMalformed},
		"two lengths":       {"PUT /echo HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab", ErrMalformed},
		"other coding":      {"PUT /echo HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: gzip\r\n\r\n", ErrMalformed},
		"memcached":         {"get key\r\n", ErrMalformed},
		"TLS hello":         {"\x16\x03\x01\x02\x00", ErrMalformed},
		"bare line feeds":   {"GET / HTTP/1.1\nHost: a\n\n", ErrMalformed},
		"HTTP/2":            {"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", ErrMalformed},
		"panic":             {get("/panic"), ErrPanic},
	}
	eachTransport(t, nil, func(t *testing.T, f *fixture) {
		for name, tc := range cases {
			t.Log(name)
			c := f.dial().send(get("/a")).expect("/a")
			_, _ = io.WriteString(c, tc.request) // the server need not take it all
			c.expectLast(tc.want.Error())
		}
	})
}

func TestBodyThatEndsEarlyIsNotAccepted(t *testing.T) {
	eachTransport(t, nil, func(t *testing.T, f *fixture) {
		for _, request := range []string{putHead(10) + "abc", strings.TrimSuffix(inChunks("abc"), "0\r\n\r\n")} {
			c := f.dial().send(request)
			check(t, c.socket.CloseWrite())
			c.expectLast(ErrMalformed.Error())
		}
	})
}

func TestRequestWithBothFramingsIsTheConnectionsLast(t *testing.T) {
	eachTransport(t, nil, func(t *testing.T, f *fixture) {
		both := strings.Replace(inChunks("hi"), "Host: a\r\n", "Host: a\r\nContent-Length: 1\r\n", 1)
		f.dial().send(both + get("/smuggled")).expectLast("hi")
	})
}

func TestPlainTextAtATLSListenerIsToldSo(t *testing.T) {
	f := newFixture(t, true, nil)
	f.client = nil
	f.dial().send(get("/")).expectLast(ErrPlainText.Error())
}
