package stock

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"unicode"

	"github.com/ringfill/ringfill/loaders/internal/grants"
)

var placeholder = regexp.MustCompile(`\{[^{}]*\}|[{}]`)

// A template is the URL of an http loader.
type template struct {
	origin string // scheme and authority, with any user and password
	path   string
	query  string // with its "?", or empty
	grant  string // the line of allow.http that covers every expansion
}

func parseTemplate(raw string) (template, error) {
	scheme, rest, _ := strings.Cut(raw, "://")
	if !strings.EqualFold(scheme, "http") && !strings.EqualFold(scheme, "https") {
		return template{}, errors.New("it must start with http:// or https://")
	}
	names := placeholder.FindAllString(raw, -1)
	if len(names) == 0 {
		return template{}, errors.New("write {key} or {path} where the key goes, as in https://api.example.com/users/{key}")
	}
	for _, name := range names {
		if name != "{key}" && name != "{path}" {
			return template{}, fmt.Errorf("%q is neither {key} nor {path}; write a literal brace as %%7B or %%7D", name)
		}
	}
	if strings.Contains(raw, "#") {
		return template{}, errors.New(`a fragment is never sent; remove it, or write a literal "#" as %23`)
	}
	if strings.ContainsFunc(raw, unicode.IsControl) {
		return template{}, errors.New("it holds a line break or another control character")
	}
	var t template
	if i := strings.IndexByte(rest, '?'); i >= 0 {
		rest, t.query = rest[:i], rest[i:]
	}
	authority, path, _ := strings.Cut(rest, "/")
	t.origin = scheme + "://" + authority
	u, err := url.Parse(t.origin)
	switch {
	case strings.Contains(authority, "{"):
		return template{}, errors.New("the key may stand in the path or the query, not in the host; is a slash missing before it?")
	case err != nil || u.Hostname() == "" || strings.Contains(u.Host, "*"):
		return template{}, errors.New("its host or port is malformed; percent-encode any of @ : / ? # % in a password")
	}
	if t.path, err = escapeFixed("/" + path); err != nil {
		return template{}, err
	}
	fixed, _, keyed := strings.Cut(t.path, "{")
	if keyed {
		fixed = fixed[:strings.LastIndexByte(fixed, '/')+1]
	}
	// The operator wrote this host, so whatever address it has is meant.
	t.grant = (&url.URL{Scheme: u.Scheme, Host: u.Host}).String() + strings.ReplaceAll(fixed, "*", "%2A") + " private"
	return t, grants.CheckRule(t.grant)
}

// escapeFixed escapes what the operator left unescaped in a path, such as a
// space. Given one such byte, net/url would encode the whole path afresh, and
// turn the %2F of a key into a slash.
func escapeFixed(path string) (string, error) {
	if _, err := url.PathUnescape(path); err != nil {
		return "", errors.New(`its path has a stray "%"; write it as %25`)
	}
	if grants.HasDotSegment(path) {
		return "", errors.New(`its path may not hold a "." or ".." segment`)
	}
	var out strings.Builder
	for i := range len(path) {
		if c := path[i : i+1]; strings.Contains("/%{}!$&'()*+,;=:@[]", c) {
			out.WriteString(c)
		} else {
			out.WriteString(escape(c))
		}
	}
	return out.String(), nil
}

// escape percent-encodes all but letters, digits and "-._~", which is right for
// a path segment and for a query value alike.
func escape(s string) string {
	return strings.ReplaceAll(url.QueryEscape(s), "+", "%20")
}

// expand returns the URL of a key, or false if no URL within the template's
// fixed part can name it.
func (t template) expand(key string) (string, bool) {
	escaped := escape(key)
	fill := strings.NewReplacer("{key}", escaped, "{path}", strings.ReplaceAll(escaped, "%2F", "/"))
	path := fill.Replace(t.path)
	// No escaping makes ".." safe, since many servers decode a path before they
	// resolve it. Only directly under the root is there nowhere to climb to.
	if grants.HasDotSegment(path) {
		if t.path != "/{key}" {
			return "", false
		}
		path = strings.ReplaceAll(path, ".", "%2E")
	}
	return t.origin + path + fill.Replace(t.query), true
}
