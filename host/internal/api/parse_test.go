package api

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringfill/ringfill/cache"
)

// keyOf takes a target apart as a PUT does.
func keyOf(raw string) (key, ttl string, err error) {
	t := splitTarget([]byte(raw), nil)
	_, inPath, _ := bytes.Cut(bytes.TrimPrefix(t.path, []byte("/v1/cache/")), []byte("/"))
	k, life, err := decodeKey(nil, inPath, t.query, true)
	return string(k), string(life), err
}

func TestKeyIsDecodedOnceAndNeverCleaned(t *testing.T) {
	for rest, want := range map[string]string{
		"/a+b": "a+b", "/a%20b": "a b", "/a%2520b": "a%20b", "//a": "/a", "/a//b/": "a//b/", "/..": "..", "/./a/../b": "./a/../b",
		"/%2e%2E": "..", "/%00%0a%FF": "\x00\n\xff", "/a%3Fb#c": "a?b#c", "/a?ttl=1s": "a",
		"?key=a%2Bb": "a+b", "?key=a+b": "a b", "/?key=../a=b?": "../a=b?", "?ttl=1s&key=a": "a",
	} {
		for _, prefix := range []string{"/v1/cache/g", "http://node:8080/v1/cache/g"} {
			if got, _, err := keyOf(prefix + rest); got != want || err != nil {
				t.Errorf("%s gave %q, %v; want %q", prefix+rest, got, err, want)
			}
		}
	}
	for rest, advice := range map[string]string{
		"/a?b": "%3F", "/a?": "%3F", "/a?key=b": "%3F", "?key=a&key=b": "%3F", "?key=&key=b": "%3F", "/a?ttl=1s&ttl=2s": "%3F", "?key=a&b": "%3F",
		"/100%": "%25", "/%2": "%25", "/%zz": "%25", "?key=%g0": "%25",
	} {
		if got, _, err := keyOf("/v1/cache/g" + rest); err == nil || !strings.Contains(err.Error(), advice) {
			t.Errorf("%s gave %q, %v; want advice to write %s", rest, got, err, advice)
		}
	}
}

// FuzzKey holds the decoder to net/url, in both directions.
func FuzzKey(f *testing.F) {
	for _, seed := range []string{"a", "a b+c", "%2", "%41%zz", "/../?key=&ttl=", "\xff\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		for _, target := range []string{"/" + url.PathEscape(s), "?key=" + url.QueryEscape(s)} {
			if got, _, err := keyOf("/v1/cache/g" + target); got != s || err != nil {
				t.Errorf("%s gave %q, %v", target, got, err)
			}
		}
		got, _, err := keyOf("/v1/cache/g/" + s)
		if want, wantErr := url.PathUnescape(s); !strings.Contains(s, "?") && ((err == nil) != (wantErr == nil) || err == nil && got != want) {
			t.Errorf("%q gave %q, %v; net/url gives %q, %v", s, got, err, want, wantErr)
		}
	})
}

func TestRanges(t *testing.T) {
	const ignored = "ignored"
	for field, want := range map[string]string{
		"bytes=0-0": "[{0 1}]", "bytes=2-5": "[{2 6}]", "bytes=7-": "[{7 10}]", "bytes=-3": "[{7 10}]", "BYTES=9-9": "[{9 10}]",
		"bytes=-99": "[{0 10}]", "bytes=5-99999999999999999999999": "[{5 10}]", "bytes=8-9, ,0-1,50-": "[{8 10} {0 2}]",
		"bytes=10-": "[]", "bytes=10-20": "[]", "bytes=-0": "[]", "bytes=99999999999999999999999-": "[]",
		"bytes=": ignored, "bytes=-": ignored, "bytes=5-2": ignored, "bytes=a-b": ignored, "bytes=+1-2": ignored, "bytes=1": ignored,
		"bytes=--1": ignored, "items=0-1": ignored, "bytes=0-,0-": ignored,
		"bytes=0-0" + strings.Repeat(",99-", maxRanges-1): "[{0 1}]", "bytes=0-0" + strings.Repeat(",99-", maxRanges): ignored,
	} {
		got := ignored
		if spans, heeded := parseRanges([]byte(field), 10); heeded {
			got = fmt.Sprint(spans)
		}
		if got != want {
			t.Errorf("%s gave %s, want %s", field, got, want)
		}
	}
}

// FuzzRanges checks the bounds, and that net/http agrees whenever both serve one range.
func FuzzRanges(f *testing.F) {
	for _, seed := range []string{"0-0", "-5", "3-", "1-2,4-9", "9223372036854775807-9223372036854775808"} {
		f.Add(seed, uint8(10))
	}
	f.Fuzz(func(t *testing.T, list string, size uint8) {
		spans, _ := parseRanges([]byte("bytes="+list), int(size))
		total := 0
		for _, s := range spans {
			if total += s.end - s.start; s.start < 0 || s.start >= s.end || s.end > int(size) || total > int(size) {
				t.Fatalf("%q of %d bytes gave %v", list, size, spans)
			}
		}
		reply := httptest.NewRecorder()
		asked := &http.Request{Method: http.MethodGet, Header: http.Header{"Range": {"bytes=" + list}}}
		http.ServeContent(reply, asked, "a.txt", time.Time{}, bytes.NewReader(make([]byte, size)))
		if want := reply.Header().Get("Content-Range"); len(spans) == 1 && reply.Code == http.StatusPartialContent && want != "" {
			if got := spans[0].contentRange(int(size)); got != want {
				t.Errorf("%q gave %s; net/http gives %s", list, got, want)
			}
		}
	})
}

func TestTraceparent(t *testing.T) {
	const ids = "-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	for field, want := range map[string]string{
		"00" + ids: "00" + ids, "01" + ids + "-more": "00" + ids,
		"": "", "ff" + ids: "", "00" + ids + "-more": "", "01" + ids + "x": "", "00" + ids[:40]: "", "00" + strings.ToUpper(ids): "",
		"00" + ids + ",00" + ids:                                  "",
		"00-00000000000000000000000000000000-b7ad6b7169203331-01": "",
		"00-0af7651916cd43dd8448eb211c80319c-0000000000000000-01": "",
	} {
		if got := validTraceparent([]byte(field)); got != want {
			t.Errorf("%q gave %q, want %q", field, got, want)
		}
	}
}

func TestCacheStatus(t *testing.T) {
	for want, result := range map[string]cache.Result{
		"hit":                              {TTL: time.Hour},
		"hit; detail=hot":                  {Source: cache.FromHotCopy},
		"hit; ttl=-1":                      {Stale: true, TTL: -time.Millisecond},
		"fwd=miss; detail=loader":          {Source: cache.FromLoader},
		"fwd=miss; detail=peer; collapsed": {Source: cache.FromPeer, Collapsed: true},
		"fwd=miss; detail=peer; ttl=-3":    {Source: cache.FromPeer, Stale: true, TTL: -3 * time.Second},
	} {
		if got := string(appendCacheStatus(nil, &result)); got != "ringfill; "+want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestEachCauseHasItsOwnType(t *testing.T) {
	names := ProblemNames()
	slices.Sort(names)
	if names[0] == "" || len(slices.Compact(names)) != int(causes) {
		t.Errorf("the names are %q", names)
	}
}

func FuzzBatchBody(f *testing.F) {
	for _, seed := range []string{`{"keys":["a","\ud800"]}`, `{"keys":["/w=="],"key_encoding":"base64"}`, `{"keys":null}`, `{"keys":[[]]}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if written, keys, err := parseBatch(body); err == nil && (len(written) != len(keys) || len(keys) > cache.MaxBatch) {
			t.Errorf("%q gave %d keys for %d written", body, len(keys), len(written))
		}
	})
}
