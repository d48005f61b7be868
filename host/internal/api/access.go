package api

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/netip"
	"strings"
)

// A right is what a route asks of its caller.
type right int

const (
	toRead       right = iota
	toAdminister       // writes, flush and profiling
)

// Access decides who may do what.
type Access struct {
	read, admin token
	loopback    bool
}

// NewAccess returns the rules for a listener with these tokens, either of which
// may be empty.
func NewAccess(readToken, adminToken string, loopback bool) Access {
	return Access{read: newToken(readToken), admin: newToken(adminToken), loopback: loopback}
}

// A token is kept and compared as a digest, so that the time a comparison takes
// tells nothing of its bytes or its length.
type token struct {
	set    bool
	digest [sha256.Size]byte
}

func newToken(s string) token { return token{s != "", sha256.Sum256([]byte(s))} }

func (t *token) matches(digest *[sha256.Size]byte) bool {
	return subtle.ConstantTimeCompare(t.digest[:], digest[:]) == 1 && t.set
}

func (r *request) permits(want right) bool {
	if p, denied := r.settings.Access.denies(want, r.host, &r.fields); denied {
		return r.fail(p)
	}
	return true
}

func (a *Access) denies(want right, host []byte, f *fields) (problem, bool) {
	switch tokenless := !a.read.set && !a.admin.set; {
	case tokenless && a.loopback:
		return foreign(want, host, f)
	case want == toRead && !a.read.set:
		return problem{}, false
	case want == toAdminister && !a.admin.set:
		return forbidden.with("this listener allows reads only: set auth.admin_token to allow writes, flush and profiling"), true
	}

	needed := "this needs the read token, as Authorization: Bearer TOKEN"
	if want == toAdminister {
		needed = "this needs the admin token, as Authorization: Bearer TOKEN"
	}
	scheme, presented, _ := bytes.Cut(f.authorization, []byte(" "))
	if !bytes.EqualFold(scheme, []byte("Bearer")) {
		return unauthorized.with(needed).and("WWW-Authenticate", `Bearer realm="ringfill"`), true
	}
	digest := sha256.Sum256(bytes.TrimLeft(presented, " "))
	isAdmin, isReader := a.admin.matches(&digest), a.read.matches(&digest)
	switch {
	case isAdmin, isReader && want == toRead:
		return problem{}, false
	case isReader:
		return forbidden.with(needed).and("WWW-Authenticate", `Bearer realm="ringfill", error="insufficient_scope"`), true
	}
	return unauthorized.with("the token is wrong: "+needed).and("WWW-Authenticate", `Bearer realm="ringfill", error="invalid_token"`), true
}

// foreign guards a loopback listener without tokens against web pages, which can
// reach it from the user's browser in two ways. A page may name it outright, and
// the browser then says that the request crosses sites. Or a page may have its
// own name resolve to this machine (DNS rebinding), and then only Host shows it.
func foreign(want right, host []byte, f *fields) (problem, bool) {
	browser := f.likeBrowser || len(f.origin) > 0 || len(f.fetchSite) > 0
	if !browser && want == toRead {
		return problem{}, false
	}
	if !isLocalName(string(host)) {
		return crossSite.with("the Host field names another site: use localhost or an IP address, or set auth.admin_token"), true
	}
	var allowed bool
	switch string(f.fetchSite) {
	case "same-origin", "none":
		allowed = true
	case "same-site": // another port of this machine
		allowed = want == toRead
	case "":
		_, originHost, _ := bytes.Cut(f.origin, []byte("://"))
		allowed = len(f.origin) == 0 || bytes.EqualFold(originHost, host)
	}
	return crossSite.with("a page of another site may not use a listener that has no tokens"), !allowed
}

// isLocalName reports whether host is one that no outsider's DNS answers for.
func isLocalName(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	if _, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return true
	}
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	return !strings.Contains(host, ".") || strings.HasSuffix(host, ".localhost")
}
