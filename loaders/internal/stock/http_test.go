package stock

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ringfill/ringfill/loaders/internal/grants"
)

func TestHTTPLoader(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/x-echo")
		name := path.Base(r.URL.Path)
		if status, err := strconv.Atoi(name); err == nil {
			w.Header().Set("Location", "/admin")
			w.WriteHeader(status)
		}
		switch name {
		case "fresh":
			w.Header().Set("Cache-Control", "max-age=60")
		case "mine":
			w.Header().Set("Cache-Control", "private")
		case "brotli":
			w.Header().Set("Content-Encoding", "br")
		}
		fmt.Fprint(w, r.Header.Get("Authorization"), r.RequestURI)
	}))
	defer origin.Close()

	for _, tc := range []struct{ template, key, want string }{
		{"/v1/{key}", "a/b c+d?e#f%\xff", "/v1/a%2Fb%20c%2Bd%3Fe%23f%25%FF"},
		{"/v1/{path}.json", "a/b c", "/v1/a/b%20c.json"},
		{"/café menu/{key}", "a/b", "/caf%C3%A9%20menu/a%2Fb"},
		{"/find?q={key}&all=1", "../x&all=0", "/find?q=..%2Fx%26all%3D0&all=1"},
		{"?q={key}", "a", "/?q=a"},
		{"/{key}", "..", "/%2E%2E"},
		{"/{path}", "/b.test/x", "//b.test/x"},
	} {
		wantValue(t, open(t, HTTP{URL: origin.URL + tc.template}), tc.key, tc.want, "text/x-echo")
	}

	b := open(t, HTTP{URL: origin.URL + "/v1/{path}", Headers: map[string]string{"authorization": "Bearer hunter2\n"}})
	wantValue(t, b, "a", "Bearer hunter2/v1/a", "text/x-echo")
	wantValue(t, b, "204", "", "text/x-echo")
	wantNotFound(t, b, "404", "410", "..", "../admin", "a/./b", `..\admin`, "%2e%2e/admin")
	for key, want := range map[string]string{
		"500": "answered 500", "403": "answered 403", "206": "answered 206", "brotli": `encoding "br"`,
		"302": `allow: {http: ["` + origin.URL + `/"]}`,
	} {
		_, err := b.Get(t.Context(), key)
		wantError(t, err, want)
	}
	fresh, _ := b.Get(t.Context(), "fresh")
	if mine, _ := b.Get(t.Context(), "mine"); fresh.TTL != time.Minute || fresh.NoStore || !mine.NoStore {
		t.Errorf("got %+v and %+v", fresh, mine)
	}
}

func TestOperatorsOwnHostIsMeant(t *testing.T) {
	var cfg grants.Config
	must(t, HTTP{URL: "http://ann:hunter2@users.shop.svc:8080/v1/user-{key}?token=t0ken"}.Grant(&cfg))
	if len(cfg.HTTP) != 1 || cfg.HTTP[0] != "http://users.shop.svc:8080/v1/ private" {
		t.Errorf("granted %q", cfg.HTTP)
	}
	host, err := grants.New(cfg)
	must(t, err)
	if got := host.Mask("hunter2 t0ken"); got != "*** ***" {
		t.Errorf("masked as %q", got)
	}
}

func TestBadHTTPConfigStopsTheStart(t *testing.T) {
	for template, want := range map[string]string{
		"a.test/{key}":                      "http:// or https://",
		"https://a.test/users":              "write {key} or {path}",
		"https://a.test/{id}":               `"{id}" is neither`,
		"https://a.test/{key":               `"{" is neither`,
		"https://{key}.a.test/":             "not in the host",
		"https://a.test{path}":              "slash missing",
		"https://ann:hunter2/@a.test/{key}": "malformed",
		"https://a.test:99999/{key}":        "between 1 and 65535",
		"https://a.test/#{key}":             "fragment",
		"https://a.test/%{key}":             "stray",
		"https://a.test/../{key}":           `".." segment`,
	} {
		_, err := tryOpen(t, HTTP{URL: template}, nil)
		wantError(t, err, want)
	}
	for name, want := range map[string]string{"Host": "sets Host itself", "accept-encoding": "itself", "A B": "not a header name"} {
		_, err := tryOpen(t, HTTP{URL: "https://a.test/{key}", Headers: map[string]string{name: "hunter2"}}, nil)
		wantError(t, err, want)
	}
}

func TestFreshness(t *testing.T) {
	const noStore = -1
	now := time.Date(2031, 1, 1, 0, 0, 0, 0, time.UTC)
	for lines, want := range map[string]int64{
		"":                                       0,
		"Cache-Control: public":                  0,
		"Cache-Control: Max-Age=60":              60,
		`Cache-Control: max-age="60", max-age=5`: 60,
		"Cache-Control: max-age=60, s-maxage=600":   600,
		"Cache-Control: max-age=60|Age: 45":         15,
		"Cache-Control: max-age=60|Age: 60":         noStore,
		"Cache-Control: max-age=0":                  noStore,
		"Cache-Control: max-age=-1":                 noStore,
		"Cache-Control: no-cache":                   noStore,
		"Cache-Control: private, s-maxage=60":       noStore,
		"Cache-Control: max-age=60|Vary: Accept":    60,
		"Cache-Control: max-age=60|Vary: Accept, *": noStore,
		"Expires: 0":                                                                 noStore,
		"Expires: Wed, 01 Jan 2031 00:01:00 GMT":                                     60,
		"Cache-Control: max-age=5|Expires: 0":                                        5,
		"Cache-Control: max-age=1|Cache-Control: no-store":                           noStore,
		`Cache-Control: no-cache="Set-Cookie, no-store", max-age=60`:                 60,
		"Cache-Control: max-age=99999999999999999999999":                             maxSeconds,
		"Expires: Wed, 01 Jan 2031 00:01:00 GMT|Date: Wed, 01 Jan 2031 00:00:50 GMT": 10,
	} {
		header := http.Header{}
		for line := range strings.SplitSeq(lines, "|") {
			name, value, _ := strings.Cut(line, ": ")
			header.Add(name, value)
		}
		if ttl, no := freshness(header, now, 900*time.Millisecond); no != (want == noStore) || ttl != time.Duration(max(want, 0))*time.Second {
			t.Errorf("%s: ttl %v, no-store %v", lines, ttl, no)
		}
	}
	if ttl, _ := freshness(http.Header{"Cache-Control": {"max-age=60"}}, now, 2500*time.Millisecond); ttl != 58*time.Second {
		t.Errorf("after a slow exchange the ttl is %v", ttl)
	}
}

func FuzzFreshness(f *testing.F) {
	f.Add(`a="b\",", max-age=5`, "1", "Wed, 01 Jan 9999 00:01:00 GMT")
	f.Fuzz(func(t *testing.T, control, age, expires string) {
		header := http.Header{"Cache-Control": {control}, "Age": {age}, "Expires": {expires}}
		if ttl, noStore := freshness(header, time.Unix(0, 0), 0); noStore == (ttl > 0) || ttl < 0 || ttl > maxSeconds*time.Second {
			t.Fatalf("ttl %v, no-store %v", ttl, noStore)
		}
	})
}

// Whatever the template and the key, the URL keeps the template's host and
// folder, carries the key intact, and is sent as it was built.
func FuzzTemplate(f *testing.F) {
	f.Add("v1/{key}", "../x")
	f.Add("v 1/a-{path}/b?q={key}", "a/b?c")
	f.Fuzz(func(t *testing.T, rest, key string) {
		tmpl, err := parseTemplate("https://a.test/" + rest)
		if err != nil {
			return
		}
		raw, ok := tmpl.expand(key)
		if !ok {
			return
		}
		u, err := url.Parse(raw)
		if err != nil {
			t.Fatal(err)
		}
		folder := strings.TrimSuffix(tmpl.grant, " private")
		if sent := "https://" + u.Host + u.EscapedPath(); !strings.HasPrefix(raw, sent) || !strings.HasPrefix(strings.ReplaceAll(sent, "*", "%2A"), folder) {
			t.Fatalf("%s is sent as %s, under the grant %s", raw, sent, folder)
		}
		if !strings.Contains(u.Path, key) && !strings.Contains(strings.ReplaceAll(u.RawQuery, "/", "%2F"), escape(key)) {
			t.Fatalf("%s has lost the key %q", raw, key)
		}
	})
}
