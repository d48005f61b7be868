package grants

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// privateWord, after a URL in allow.http, says that the name is meant to
// resolve to an address that is not public.
const privateWord = "private"

// An origin is a scheme, host and port, each in its one canonical spelling.
type origin struct {
	scheme, host, port string
}

func defaultPort(scheme string) string {
	if scheme == "https" {
		return "443"
	}
	return "80"
}

func originOf(u *url.URL) (origin, error) {
	if u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return origin{}, errors.New("want a URL that starts with http:// or https:// and a host")
	}
	port, err := strconv.ParseUint(cmp.Or(u.Port(), defaultPort(u.Scheme)), 10, 16)
	if err != nil || port == 0 {
		return origin{}, fmt.Errorf("port %s is not between 1 and 65535", u.Port())
	}
	host := u.Hostname()
	if addr, err := netip.ParseAddr(host); err == nil {
		host = addr.String()
	} else if strings.ContainsFunc(host, notInHostName) {
		// net/http would map a Unicode name to ASCII after the check.
		return origin{}, fmt.Errorf("host %q may hold only ASCII letters, digits, '-', '_' and '.'; write an international name in its xn-- form", host)
	} else {
		host = strings.ToLower(host)
	}
	return origin{u.Scheme, host, strconv.FormatUint(port, 10)}, nil
}

func notInHostName(r rune) bool {
	letter := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
	return !letter && (r < '0' || r > '9') && !strings.ContainsRune("-_.*", r)
}

// authority is the host and, unless it is the scheme's own, the port.
func (o origin) authority() string {
	return strings.TrimSuffix(net.JoinHostPort(o.host, o.port), ":"+defaultPort(o.scheme))
}

func (o origin) String() string {
	return (&url.URL{Scheme: o.scheme, Host: o.authority()}).String()
}

// A rule is one line of allow.http.
type rule struct {
	origin           // host may be "*" or start with "*."
	prefix  []string // decoded path segments
	folder  bool     // the prefix ends in a slash, so it is not itself allowed
	private bool     // the host may have an address that is not public
	path    string   // the prefix as it was written
}

func parseRule(line string) (rule, error) {
	words := strings.Fields(line)
	if len(words) == 0 || len(words) > 2 || len(words) == 2 && words[1] != privateWord {
		return rule{}, fmt.Errorf("want a URL, or a URL and the word %q", privateWord)
	}
	u, err := parseURL(words[0])
	if err != nil {
		return rule{}, err
	}
	o, err := originOf(u)
	switch {
	case err != nil:
		return rule{}, err
	case u.User != nil:
		return rule{}, errors.New("a grant holds no user or password; pass them to the loader in settings")
	case strings.ContainsAny(words[0], "?#"):
		return rule{}, errors.New("a grant ends with its path; remove the query or fragment")
	case strings.HasSuffix(words[0], "/*") && u.Path != "" || strings.Contains(u.RawPath, "*"):
		return rule{}, errors.New("the path is a prefix already; remove the *")
	case o.host != "*" && strings.Contains(strings.TrimPrefix(o.host, "*."), "*") || o.host == "*.":
		return rule{}, errors.New("a * may only be the whole first label of the host, as in *.example.com")
	case HasDotSegment(u.EscapedPath()):
		return rule{}, errors.New(`the path may not hold a "." or ".." segment`)
	}
	r := rule{origin: o, path: u.EscapedPath(), private: len(words) == 2 || namesItsAddress(o.host)}
	r.prefix = segments(r.path)
	if last := len(r.prefix) - 1; r.prefix[last] == "" {
		r.prefix, r.folder = r.prefix[:last], true
	}
	return r, nil
}

// parseURL is url.Parse with errors that do not repeat the URL and its secrets.
func parseURL(s string) (*url.URL, error) {
	u, err := url.Parse(s)
	if parseErr, ok := errors.AsType[*url.Error](err); ok {
		return nil, parseErr.Err
	}
	return u, err
}

// namesItsAddress reports whether whoever wrote host knew where it leads.
func namesItsAddress(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil || strings.HasSuffix("."+strings.TrimSuffix(host, "."), ".localhost")
}

// segments splits an escaped path and decodes each part. There is at least one.
func segments(escapedPath string) []string {
	parts := strings.Split(strings.TrimPrefix(escapedPath, "/"), "/")
	for i, part := range parts {
		parts[i] = unescape(part)
	}
	return parts
}

func (r rule) coversHost(host, port string) bool {
	if r.port != port {
		return false
	}
	if suffix, ok := strings.CutPrefix(r.host, "*"); ok {
		return len(host) > len(suffix) && strings.HasSuffix(host, suffix)
	}
	return r.host == host
}

func (r rule) allows(o origin, escapedPath string) bool {
	if r.scheme != o.scheme || !r.coversHost(o.host, o.port) {
		return false
	}
	if len(r.prefix) == 0 {
		return true // there is nothing above the root to climb to
	}
	path := segments(escapedPath)
	if len(path) < len(r.prefix) || r.folder && len(path) == len(r.prefix) {
		return false
	}
	return slices.Equal(path[:len(r.prefix)], r.prefix) && !HasDotSegment(escapedPath)
}

// lineFor returns a line of allow.http that permits the URL and its siblings.
func lineFor(o origin, escapedPath string) string {
	folder := escapedPath[:strings.LastIndexByte(escapedPath, '/')+1]
	if folder == "" || HasDotSegment(escapedPath) {
		folder = "/"
	}
	return o.String() + strings.ReplaceAll(folder, "*", "%2A")
}

// CheckRule reports what is wrong with a line of allow.http.
func CheckRule(line string) error {
	_, err := parseRule(line)
	return err
}
