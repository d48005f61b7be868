package host_test

import (
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ringfill/ringfill/internal/testkit"
)

const (
	hit  = "Cache-Status: ringfill; hit"
	miss = "Cache-Status: ringfill; fwd=miss; detail=loader"
)

// startWithOrigin runs a node with one group, g.
func startWithOrigin(t *testing.T, settings ...string) (*node, *origin) {
	t.Parallel()
	o := newOrigin(t)
	return start(t, "groups: {g: "+o.group(settings...)+"}"), o
}

func TestMissThenHit(t *testing.T) {
	n, o := startWithOrigin(t)
	tag := n.get("/v1/cache/g/a").is(200, "value of a", miss, "Age: 0").header.Get("ETag")
	n.get("/v1/cache/g/a").is(200, "value of a", hit, "ETag: "+tag, "Content-Type: text/plain",
		"X-Content-Type-Options: nosniff", "Content-Security-Policy: sandbox", "Accept-Ranges: bytes")
	n.do("HEAD", "/v1/cache/g/a", "").is(200, "", hit, "Content-Length: 10", "ETag: "+tag)
	if other := n.get("/v1/cache/g/b").header.Get("ETag"); other == tag || o.callsOf("a") != 1 {
		t.Errorf("the tags are %s and %s, after %d calls", tag, other, o.callsOf("a"))
	}
	if g := n.report().Groups["g"]; g.Hits != 2 || g.Misses != 2 || g.Entries != 2 || g.Bytes == 0 || !g.Loader.Healthy {
		t.Errorf("the status is %+v", g)
	}
}

func TestAnyKeyAndValueComeBackExactly(t *testing.T) {
	n, o := startWithOrigin(t)
	var everyByte []byte
	for b := range 256 {
		everyByte = append(everyByte, byte(b))
	}
	for _, key := range []string{"a b", "a+b", "/a", "a//b", "..", "a/../b", "\n", "\xff", "%41", "?", string(everyByte), strings.Repeat("\xfe", 4096)} {
		n.get("/v1/cache/g/"+strings.ReplaceAll(url.PathEscape(key), "%2F", "/")).is(200, "value of "+key, miss)
		n.get("/v1/cache/g?key="+url.QueryEscape(key)).is(200, "value of "+key, hit)
	}
	for key, value := range map[string]string{"empty": "", "large": strings.Repeat(string(everyByte), 1<<14)} {
		o.on(key, text(value))
		n.get("/v1/cache/g/"+key).is(200, value, miss)
		n.get("/v1/cache/g/"+key).is(200, value, hit)
	}
}

func TestCallersOfAColdKeyShareOneLoad(t *testing.T) {
	n, o := startWithOrigin(t, "timeout: 1m")
	release := o.hold("k")
	leaver, err := net.Dial("tcp", strings.TrimPrefix(n.URL(), "http://"))
	check(t, err)
	_, err = io.WriteString(leaver, "GET /v1/cache/g/k HTTP/1.1\r\nHost: a\r\n\r\n")
	check(t, err)
	testkit.Eventually(t, "the load begins", func() bool { return o.callsOf("k") == 1 })
	leaver.Close()

	var callers sync.WaitGroup
	for range 200 {
		callers.Go(func() { n.get("/v1/cache/g/k").is(200, "value of k", miss+"; collapsed") })
	}
	testkit.Eventually(t, "all are waiting", func() bool { return n.report().Groups["g"].Collapsed == 200 })
	release()
	callers.Wait()
	if calls := o.callsOf("k"); calls != 1 {
		t.Errorf("the origin had %d calls", calls)
	}
}

func TestConditionsAndRanges(t *testing.T) {
	n, o := startWithOrigin(t)
	const k, value = "/v1/cache/g/k", "0123456789"
	o.on("k", text(value))
	n.get(k, "Range: bytes=2-4").is(206, "234", "Content-Range: bytes 2-4/10", miss)
	tag := n.get(k).header.Get("ETag")

	for _, list := range []string{tag, "W/" + tag, `"a,b", ` + tag, "*"} {
		n.get(k, "If-None-Match: "+list, "Range: bytes=0-0").is(304, "", "ETag: "+tag, hit)
	}
	n.get(k, `If-None-Match: "x"`, "If-None-Match: "+tag).is(304, "")
	n.get(k, `If-None-Match: "x"`).is(200, value)
	n.get(k, "If-Match: "+tag).is(200, value)
	n.get(k, "If-Match: W/"+tag).fails(412, "precondition-failed", "")

	n.get(k, "Range: bytes=-2", "If-Range: "+tag).is(206, "89", "Content-Type: text/plain")
	for _, validator := range []string{"W/" + tag, `"x"`, "Mon, 02 Jan 2006 15:04:05 GMT"} {
		n.get(k, "Range: bytes=-2", "If-Range: "+validator).is(200, value)
	}
	n.get(k, "Range: bytes=10-").fails(416, "range-not-satisfiable", "").has("Content-Range: bytes */10")
	n.get(k, "Range: lines=1-2").is(200, value)
	n.do("HEAD", k, "", "Range: bytes=0-0").is(200, "", "Content-Length: 10")

	several := n.get(k, "Range: bytes=8-,0-1")
	_, parameters, err := mime.ParseMediaType(several.header.Get("Content-Type"))
	check(t, err)
	var got []string
	for parts := multipart.NewReader(strings.NewReader(several.body), parameters["boundary"]); ; {
		part, err := parts.NextPart()
		if errors.Is(err, io.EOF) {
			break
		}
		check(t, err)
		data, err := io.ReadAll(part)
		check(t, err)
		got = append(got, part.Header.Get("Content-Range"), string(data))
	}
	if want := []string{"bytes 8-9/10", "89", "bytes 0-1/10", "01"}; several.status != http.StatusPartialContent || !slices.Equal(got, want) {
		t.Errorf("two ranges gave %d %q", several.status, got)
	}
}

func TestProblems(t *testing.T) {
	n, o := startWithOrigin(t, "max_value: 1KiB")
	o.on("absent", code(404))
	o.on("broken", code(500))
	o.on("large", text(strings.Repeat("x", 1025)))

	n.get("/v1/cache/g/absent").fails(404, "no-such-key", "").has(miss)
	n.get("/v1/cache/g/absent").fails(404, "no-such-key", "").has(hit)
	n.get("/v1/cache/h/a").fails(404, "no-such-group", `"h"`)
	n.get("/v2").fails(404, "no-such-route", "/v1/cache/")
	n.get("/v1/cache/g/").fails(400, "bad-key", "empty")
	n.get("/v1/cache/g").fails(400, "bad-key", "empty")
	n.get("/v1/cache/g/a?b=c").fails(400, "bad-request", "%3F")
	n.get("/v1/cache/g/a?ttl=1s").fails(400, "bad-request", "%3F")
	n.get("/v1/cache/g/"+strings.Repeat("k", 4097)).fails(414, "key-too-long", "4096")
	n.get("/v1/cache/g/"+strings.Repeat("k", 1<<20)).fails(414, "key-too-long", "32 KiB")
	n.get("/v1/cache/g/a", "Cookie: "+strings.Repeat("c", 1<<20)).fails(431, "head-too-large", "32 KiB")
	n.do("POST", "/v1/cache/g/a", "x").fails(405, "method-not-allowed", "").has("Allow: GET, HEAD, PUT, DELETE")
	n.do("DELETE", "/healthz", "").fails(405, "method-not-allowed", "").has("Allow: GET, HEAD")
	n.get("/v1/flush/g").fails(405, "method-not-allowed", "").has("Allow: POST")
	n.get("/v1/cache/g/large").fails(502, "value-too-large", "max_value")
	if r := n.get("/v1/cache/g/broken").fails(502, "loader-failed", ""); strings.Contains(r.body, "127.0.0.1") {
		t.Errorf("the client learns of the origin: %s", r.body)
	}

	contains(t, n.log.String(), `msg="load failed" group=g key=broken cause=loader-failed`, "500")
	if g := n.report().Groups["g"]; len(g.RecentErrors) != 2 || g.RecentErrors[0].Key != "broken" || g.Errors["value-too-large"] != 1 {
		t.Errorf("the status has %+v and %v", g.RecentErrors, g.Errors)
	}
}

func TestSlowOriginIsATimeout(t *testing.T) {
	n, o := startWithOrigin(t, "timeout: 50ms")
	o.hold("k")
	n.get("/v1/cache/g/k").fails(504, "loader-timeout", "")
}

func TestFullQueueIsRefusedAtOnce(t *testing.T) {
	n, o := startWithOrigin(t, "max_loads: 1", "timeout: 1m")
	n.get("/v1/cache/g/warm")
	release := o.hold("k")
	var callers sync.WaitGroup
	callers.Go(func() { n.get("/v1/cache/g/k").is(200, "value of k") })
	testkit.Eventually(t, "the load begins", func() bool { return o.callsOf("k") == 1 })
	for i := range 64 {
		key := strings.Repeat("q", i+1)
		callers.Go(func() { n.get("/v1/cache/g/"+key).is(200, "value of "+key) })
	}
	testkit.Eventually(t, "the queue is full", func() bool { return n.report().Groups["g"].Queued == 64 })
	n.get("/v1/cache/g/more").fails(503, "overloaded", "").has("Retry-After: 1")
	n.get("/v1/cache/g/warm").is(200, "value of warm", hit)
	release()
	callers.Wait()
}

func TestStaleValuesSaySo(t *testing.T) {
	const want = "ringfill; hit; ttl=-"
	for _, setting := range []string{"stale_while_revalidate", "stale_if_error"} {
		t.Run(setting, func(t *testing.T) {
			n, o := startWithOrigin(t, "ttl: 20ms", setting+": 1h")
			n.get("/v1/cache/g/k")
			o.on("k", code(500))
			testkit.Eventually(t, "Cache-Status has "+want, func() bool {
				return strings.HasPrefix(n.get("/v1/cache/g/k").is(200, "value of k").header.Get("Cache-Status"), want)
			})
		})
	}
}

func TestMustRevalidateIsNeverServedStale(t *testing.T) {
	n, o := startWithOrigin(t, "ttl: 1ms", "stale_while_revalidate: 1h", "stale_if_error: 1h")
	o.on("k", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "public, Must-Revalidate")
	})
	n.get("/v1/cache/g/k").is(200, "", miss)
	o.on("k", code(500))
	testkit.Eventually(t, "the value ends", func() bool { return n.get("/v1/cache/g/k").status == 502 })
}

func TestNoStoreIsPassedOn(t *testing.T) {
	n, o := startWithOrigin(t)
	o.on("k", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Cache-Control", "private") })
	for range 2 {
		n.get("/v1/cache/g/k").is(200, "", miss, "Cache-Control: no-store")
	}
}

func TestTraceparentReachesTheOrigin(t *testing.T) {
	n, o := startWithOrigin(t)
	const valid = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	for sent, want := range map[string]string{valid: valid, "nonsense": ""} {
		o.on(sent, func(w http.ResponseWriter, r *http.Request) { text(r.Header.Get("Traceparent"))(w, r) })
		n.get("/v1/cache/g/"+sent, "traceparent: "+sent).is(200, want)
	}
}
