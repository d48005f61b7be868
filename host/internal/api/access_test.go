package api

import (
	"net/http"
	"testing"
)

func TestAccess(t *testing.T) {
	const ok, who, no = http.StatusOK, http.StatusUnauthorized, http.StatusForbidden
	local, open := NewAccess("", "", true), NewAccess("", "", false)
	both, adminOnly, readOnly := NewAccess("r", "a", false), NewAccess("", "a", true), NewAccess("r", "", true)
	bearer := func(s string) fields { return fields{authorization: []byte(s)} }
	from := func(site, origin string) fields {
		return fields{fetchSite: []byte(site), origin: []byte(origin), likeBrowser: true}
	}
	for name, tc := range map[string]struct {
		access      Access
		host        string
		fields      fields
		read, write int
	}{
		"loopback":                   {local, "127.0.0.1:80", fields{}, ok, ok},
		"loopback by name":           {local, "app.LOCALHOST.:80", from("", ""), ok, ok},
		"loopback, IPv6":             {local, "[::1]", from("none", ""), ok, ok},
		"own page":                   {local, "localhost:80", from("same-origin", "http://localhost:80"), ok, ok},
		"own page, old browser":      {local, "localhost:80", from("", "http://localhost:80"), ok, ok},
		"other port":                 {local, "localhost:80", from("same-site", "http://localhost:3000"), ok, no},
		"other site":                 {local, "localhost:80", from("cross-site", ""), no, no},
		"other site, old browser":    {local, "localhost:80", from("", "http://site.test"), no, no},
		"sandboxed value":            {local, "localhost:80", from("", "null"), no, no},
		"rebinding":                  {local, "site.test:80", from("", ""), no, no},
		"rebinding, with origin":     {local, "site.test:80", fields{origin: []byte("http://site.test:80")}, no, no},
		"rebinding, like an address": {local, "127.0.0.1.site.test", from("same-origin", ""), no, no},
		"program with an alias":      {local, "cache.test", fields{}, ok, no},

		"off loopback":             {open, "cache.test", from("cross-site", ""), ok, no},
		"off loopback, with token": {open, "cache.test", bearer("Bearer "), ok, no},

		"no token":           {both, "cache.test", fields{}, who, who},
		"empty token":        {both, "cache.test", bearer("Bearer "), who, who},
		"wrong token":        {both, "cache.test", bearer("Bearer aa"), who, who},
		"wrong scheme":       {both, "cache.test", bearer("Basic a"), who, who},
		"read token":         {both, "cache.test", bearer("Bearer r"), ok, no},
		"admin token":        {both, "cache.test", bearer("bearer  a"), ok, ok},
		"only admin, none":   {adminOnly, "localhost", fields{}, ok, who},
		"only admin, empty":  {adminOnly, "localhost", bearer("Bearer"), ok, who},
		"only admin, given":  {adminOnly, "localhost", bearer("Bearer a"), ok, ok},
		"only reader, none":  {readOnly, "localhost", fields{}, who, no},
		"only reader, empty": {readOnly, "localhost", bearer("Bearer"), who, no},
		"only reader, given": {readOnly, "localhost", bearer("Bearer r"), ok, no},
	} {
		for want, status := range map[right]int{toRead: tc.read, toAdminister: tc.write} {
			got := ok
			if p, denied := tc.access.denies(want, []byte(tc.host), &tc.fields); denied {
				got = p.describe().status
			}
			if got != status {
				t.Errorf("%s: right %d gave %d, want %d", name, want, got, status)
			}
		}
	}
}
