package grants

import (
	"net/url"
	"path"
	"strings"
	"testing"
)

func permits(t *testing.T, line, rawURL string) bool {
	t.Helper()
	r, err := parseRule(line)
	if err != nil {
		t.Fatalf("parseRule(%q): %v", line, err)
	}
	u, err := url.Parse(rawURL)
	if err != nil {
		return false
	}
	o, err := originOf(u)
	return err == nil && r.allows(o, u.EscapedPath())
}

func TestRulesMatch(t *testing.T) {
	for _, tc := range []struct {
		line    string
		yes, no []string
	}{{
		line: "https://a.test",
		yes:  []string{"https://a.test", "https://A.TEST:443/x?y", "HTTPS://u:p@a.test/", "https://a.test/%2E%2E"},
		no: []string{"http://a.test/", "http://a.test:443/", "https://a.test:8443/", "https://x.a.test/",
			"https://a.test.b.test/", "https://a.test@b.test/", "https://b.test#@a.test/", "https:a.test", "//a.test/"},
	}, {
		line: "http://*.a.test/",
		yes:  []string{"http://x.a.test/", "http://y.x.a.test/z"},
		no:   []string{"http://a.test/", "http://xa.test/", "http://.a.test/", "http://b.test\uff0f.a.test/"},
	}, {
		line: "https://*",
		yes:  []string{"https://a.test/x"},
		no:   []string{"http://a.test/", "https://a.test:444/"},
	}, {
		line: "http://[::1]:8080/v1",
		yes:  []string{"http://[0:0::1]:8080/v1", "http://[::1]:8080/v1/", "http://[::1]:08080/v%31/x"},
		no:   []string{"http://[::1]:8081/v1", "http://[::1]:8080/v10", "http://[::1]:8080/v1%2Fx", "http://[::1]:8080/"},
	}, {
		line: "http://a.test/v1/",
		yes: []string{"http://a.test/v1/", "http://a.test/v1/a%2Fb", "http://a.test/v1/a..b/.c/...", "http://a.test/v1//x",
			"http://a.test/v1/x?up=../..", "http://a.test/v1/100%25"},
		no: []string{"http://a.test/v1", "http://a.test/V1/", "http://a.test//v1/", "http://a.test/x?/v1/",
			"http://a.test/v1/../admin", "http://a.test/v1/%2e%2E/admin", "http://a.test/v1/.%2e", "http://a.test/v1/..%2Fadmin",
			"http://a.test/v1/..%5Cadmin", `http://a.test/v1/..\admin`, "http://a.test/v1/..;x/admin", "http://a.test/v1/..%20/admin",
			"http://a.test/v1/%252e%252e/admin", "http://a.test/v1/..%00/admin", "http://a.test/v1/%25zz/%252e%252e/%252e%252e",
			"http://a.test/v1/%" + strings.Repeat("25", 20) + "2e"},
	}} {
		for _, u := range tc.yes {
			if !permits(t, tc.line, u) {
				t.Errorf("%q refuses %s", tc.line, u)
			}
		}
		for _, u := range tc.no {
			if permits(t, tc.line, u) {
				t.Errorf("%q allows %s", tc.line, u)
			}
		}
	}
}

func TestBadRulesSayWhy(t *testing.T) {
	for line, want := range map[string]string{
		"":                          "want a URL",
		"api.a.test":                "http:// or https://",
		"ftp://a.test/":             "http:// or https://",
		"http://a.test/ internal":   `the word "private"`,
		"http://a.test:99999/":      "between 1 and 65535",
		"http://ann:hunter2@a.test": "no user or password",
		"http://a.test/x?k=hunter2": "remove the query",
		"http://a.test/v1/*":        "remove the *",
		"http://x*.a.test/":         "whole first label",
		"http://*.*.test/":          "whole first label",
		"http://a.test/v1/../v2":    `".." segment`,
		"http://bücher.test/":       "xn--",
	} {
		_, err := New(Config{HTTP: []string{line}})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q and no secret", line, err, want)
		}
	}
}

// An allowed path stays below the prefix however often a server decodes it, and
// the line that a denial suggests allows the URL.
func FuzzRule(f *testing.F) {
	for _, seed := range []string{"v1/a", "v1/%2e%2e/x", "v1/..%255c", "a/*/", "v1/x/..;/..", "%2F"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, rest string) {
		_, _ = parseRule(rest) // must not panic
		raw := "http://a.test/" + rest
		u, err := url.Parse(raw)
		if err != nil {
			return
		}
		if line := lineFor(origin{"http", "a.test", "80"}, u.EscapedPath()); !permits(t, line, raw) {
			t.Fatalf("the suggested line %q refuses %s", line, raw)
		}
		if !permits(t, "http://a.test/v1/", raw) {
			return
		}
		for p := u.Path; err == nil; {
			if clean := path.Clean(strings.ReplaceAll(p, `\`, "/")); !strings.HasPrefix(clean+"/", "/v1/") {
				t.Fatalf("%s is allowed and can mean %s", raw, clean)
			}
			if !strings.Contains(p, "%") {
				break
			}
			p, err = url.PathUnescape(p)
		}
	})
}
