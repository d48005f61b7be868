package peerhttp

import (
	"bufio"
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/peerhttp/internal/peerpb"
)

// token is what the secret "s3cret" must go on yielding.
const token = "Bearer 4a53ba65efd2967582b246e3cf2af6c107fcaff481fb9a9fb94ce942d9ae3073"

// loneNode serves the group g on a real socket, as incarnation 1.
func loneNode(t testing.TB) (*Node, string) {
	n, err := NewNode(Options{Self: "http://127.0.0.1:1", Secret: "s3cret"})
	if err != nil {
		t.Fatal(err)
	}
	n.incarnation = 1
	o := cache.DefaultOptions()
	o.Cluster, o.Version, o.TTL, o.NegativeTTL, o.MaxValue = n.Cluster(), "v", 0, 0, 1<<10
	g, err := cache.NewGroup("g", cache.GetterFunc(func(_ context.Context, key string) (cache.Value, error) {
		switch key {
		case "absent":
			return cache.Value{}, cache.ErrNotFound
		case "broken":
			return cache.Value{}, errors.New("no")
		}
		return cache.Value{Data: []byte("<" + key + ">"), ContentType: "a/b", NoStore: key == "secret"}, nil
	}), o)
	if err != nil {
		t.Fatal(err)
	}
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	n.SetGroups(g)
	go n.Serve(ln) //nolint:errcheck // ends with Close
	t.Cleanup(g.Close)
	t.Cleanup(n.Close)
	return n, ln.Addr().String()
}

func send(t *testing.T, addr, head string, body []byte) (status int, reply []byte) {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if _, err := fmt.Fprintf(conn, "%s\r\nHost: x\r\n\r\n%s", head, body); err != nil {
		t.Fatal(err)
	}
	res, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	if reply, err = io.ReadAll(res.Body); err != nil {
		t.Fatal(err)
	}
	return res.StatusCode, reply
}

func post(call string, size int) string {
	return fmt.Sprintf("POST /ringfill/v1/%s HTTP/1.1\r\nContent-Type: application/x-protobuf\r\n"+
		"Ringfill-From: http://127.0.0.1:2\r\nAuthorization: %s\r\nContent-Length: %d", call, token, size)
}

type transcriptLine struct {
	call           string
	request, reply []byte
}

func transcript(t testing.TB) (lines []transcriptLine) {
	text, err := os.ReadFile("testdata/transcript-v1.txt")
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(text)) {
		line, _, _ = strings.Cut(line, "#")
		if fields := strings.Fields(line); len(fields) == 3 {
			request, badRequest := hex.DecodeString(fields[1])
			reply, badReply := hex.DecodeString(strings.TrimPrefix(fields[2], "-"))
			if err := errors.Join(badRequest, badReply); err != nil {
				t.Fatal(err)
			}
			lines = append(lines, transcriptLine{fields[0], request, reply})
		}
	}
	if len(lines) < 10 {
		t.Fatalf("the transcript has only %d lines", len(lines))
	}
	return lines
}

// TestTranscript plays the bytes of a released node to this one.
func TestTranscript(t *testing.T) {
	_, addr := loneNode(t)
	for i, line := range transcript(t) {
		status, reply := send(t, addr, post(line.call, len(line.request)), line.request)
		got, want := timeless(t, line.call, reply), timeless(t, line.call, line.reply)
		if status != http.StatusOK || !proto.Equal(got, want) {
			t.Errorf("exchange %d, %s: status %d\n got %x %s\nwant %x %s", i+1, line.call, status, reply, protojson.Format(got), line.reply, protojson.Format(want))
		}
	}
}

// timeless decodes a reply, and blurs the fields that depend on the clock or
// are meant for people.
func timeless(t *testing.T, call string, reply []byte) proto.Message {
	var msg proto.Message = new(peerpb.Answers)
	switch call {
	case "hello":
		msg = new(peerpb.Hello)
	case "invalidate", "handoff":
		msg = new(peerpb.Receipt)
	}
	if err := proto.Unmarshal(reply, msg); err != nil {
		t.Fatalf("%s: %v in %q", call, err, reply)
	}
	switch msg := msg.(type) {
	case *peerpb.Hello:
		msg.UptimeMs = 0
	case *peerpb.Answers:
		for _, a := range msg.Answers {
			a.Detail, a.AgeMs, a.TtlMs = "", 0, millis(a.TtlMs).Round(time.Hour).Milliseconds()
		}
	}
	return msg
}

func TestRefusals(t *testing.T) {
	_, addr := loneNode(t)
	read := func(keys int) []byte {
		body, _ := proto.Marshal(&peerpb.Read{Group: "g", Keys: bytes.Split(bytes.Repeat([]byte("k"), keys), nil)})
		return body
	}
	one, flood := read(1), bytes.Repeat([]byte{0x0a, 0}, maxFields+1)
	for name, c := range map[string]struct {
		head   string
		body   []byte
		status int
	}{
		"a good request":        {post("get", len(one)), one, 200},
		"a full batch":          {post("batch", len(read(1000))), read(1000), 200},
		"a batch past that":     {post("batch", len(read(1001))), read(1001), 400},
		"a get with no key":     {post("get", 0), nil, 400},
		"a flood of fields":     {post("invalidate", len(flood)), flood, 400},
		"a torn message":        {post("get", len(one)-1), one[:len(one)-1], 400},
		"a wrong secret":        {strings.Replace(post("get", len(one)), "Bearer ", "Bearer x", 1), one, 401},
		"a browser":             {post("get", len(one)) + "\r\nOrigin: http://a.test", one, 403},
		"another version":       {strings.Replace(post("get", len(one)), "/v1/", "/v2/", 1), one, 404},
		"a huge message":        {post("put", 1<<30), nil, 413},
		"a stranger's megabyte": {strings.Replace(post("put", 1<<20), "Bearer ", "Bearer x", 1), nil, 413},
	} {
		if status, reply := send(t, addr, c.head, c.body); status != c.status {
			t.Errorf("%s: status %d, want %d: %.80q", name, status, c.status, reply)
		}
	}
}

func TestPoolBounds(t *testing.T) {
	_, addr := loneNode(t)
	p := newPool(addr, nil)
	defer p.close()
	for range cap(p.slots[probeLane]) {
		if _, err := p.get(t.Context(), probeLane, false); err != nil {
			t.Fatal(err)
		}
	}
	refusals := make(chan error, maxWaiting+1)
	for range maxWaiting + 1 {
		go func() {
			_, err := p.get(t.Context(), probeLane, false)
			refusals <- err
		}()
	}
	if err := <-refusals; !errors.Is(err, cache.ErrOverloaded) {
		t.Errorf("the call past the queue got %v", err)
	}
	if _, err := p.get(t.Context(), controlLane, false); err != nil {
		t.Errorf("a full lane blocks another: %v", err)
	}
	p.close()
	for range maxWaiting {
		if err := <-refusals; !errors.Is(err, errReset) {
			t.Fatalf("a waiting call got %v", err)
		}
	}
}

func FuzzMessages(f *testing.F) {
	for _, line := range transcript(f) {
		f.Add(line.call, line.request)
		f.Add("get", line.reply)
	}
	n, _ := loneNode(f)
	// With its context ended the node admits no guest, so it dials no name that a
	// hello makes up.
	n.cancel()
	f.Fuzz(func(t *testing.T, name string, body []byte) {
		if reply, err := n.dispatch(call(name), nil, body); err == nil {
			if _, err := proto.Marshal(reply); err != nil {
				t.Errorf("the reply cannot be sent: %v", err)
			}
		}
		var answers peerpb.Answers
		_ = proto.Unmarshal(body, &answers) // what was decoded before an error will do
		for _, in := range answers.Answers {
			a := decodeAnswer(in, "m")
			again := decodeAnswer(encodeAnswer(a), "m")
			if a.Age < 0 || a.TTL != again.TTL || !bytes.Equal(a.Data, again.Data) || (a.Err == nil) != (again.Err == nil) {
				t.Errorf("%+v came back as %+v", a, again)
			}
		}
	})
}

func FuzzGroupcachePath(f *testing.F) {
	f.Add("a b", "a+b/../%")
	f.Fuzz(func(t *testing.T, group, key string) {
		_, _, _ = parseGroupcachePath(groupcachePath + key)
		g, k, err := parseGroupcachePath(groupcachePath + url.QueryEscape(group) + "/" + url.QueryEscape(key))
		if err != nil || g != group || k != key {
			t.Errorf("%q, %q came back as %q, %q, %v", group, key, g, k, err)
		}
	})
}
