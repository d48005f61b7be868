package main

import (
	"cmp"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"maps"
	"net"
	"net/url"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/ringfill/ringfill/internal/config"
)

const (
	maxExamples   = 5
	tokenVariable = "RINGFILL_TOKEN"
)

func groupNames(cfg *config.Config) []string { return slices.Sorted(maps.Keys(cfg.Groups)) }

// banner tells a person that the nodes at urls are up, and what to try. Each
// line that starts with curl works as it stands.
func banner(cfg *config.Config, urls []string, watching bool) string {
	var out strings.Builder
	fmt.Fprintf(&out, "\nRingfill is serving on %s\n\n", strings.Join(urls, ", "))

	var paths []string
	var others []string
	for _, name := range groupNames(cfg) {
		if key := exampleKey(cfg.Groups[name]); key == "" {
			others = append(others, name)
		} else if len(paths) < maxExamples {
			paths = append(paths, keyPath(name, key))
		}
	}
	hasExample := len(paths) > 0
	if !hasExample {
		paths = []string{"/v1/status"}
	}
	for _, path := range paths {
		fmt.Fprintf(&out, "  %s\n", curlLine(cfg, urls[0], path))
	}
	if len(urls) > 1 {
		fmt.Fprintf(&out, "  %s\n", curlLine(cfg, urls[1], paths[0]))
	}
	out.WriteString("\n")

	if cfg.Auth.ReadToken != "" && cfg.ReadTokenVariable == "" {
		fmt.Fprintf(&out, "First set %s to the read token.\n", tokenVariable)
	}
	switch {
	case hasExample && (len(urls) > 1 || cfg.Cluster != nil):
		out.WriteString("Ask a few times: the key's owner loads it once, and the others show detail=peer until they keep a copy.\n")
	case hasExample:
		out.WriteString("Ask twice: Cache-Status shows a miss, then a hit.\n")
	default:
		fmt.Fprintf(&out, "Values are at %s/v1/cache/%s/KEY\n", urls[0], others[0])
	}
	fmt.Fprintf(&out, "The status page is at %s/\n", urls[0])
	if watching {
		out.WriteString("Watching the config and the loaders for changes.\n")
	}
	return out.String()
}

// exampleKey returns a key that the group is known to have, or "".
func exampleKey(g config.Group) string {
	if g.Example != "" || g.Loader.File == "" {
		return g.Example
	}
	dir, err := os.Open(g.Loader.File)
	if err != nil {
		return ""
	}
	defer dir.Close()
	entries, _ := dir.ReadDir(1000) // those it could read will do
	var names []string
	for _, entry := range entries {
		info, err := entry.Info()
		if err == nil && info.Mode().IsRegular() && info.Size() <= min(g.MaxValue, 1<<20) && entry.Name()[0] != '.' {
			names = append(names, entry.Name())
		}
	}
	if len(names) == 0 {
		return ""
	}
	return slices.Min(names)
}

func keyPath(group, key string) string {
	if "/"+key != path.Clean("/"+key) { // curl would tidy it
		return "/v1/cache/" + group + "?key=" + strings.ReplaceAll(url.QueryEscape(key), "+", "%20")
	}
	return "/v1/cache/" + group + "/" + strings.ReplaceAll(url.PathEscape(key), "%2F", "/")
}

func curlLine(cfg *config.Config, base, path string) string {
	words := []string{"curl", "-i"}
	if cfg.Auth.ReadToken != "" {
		words = append(words, "-H", `"Authorization: Bearer $`+cmp.Or(cfg.ReadTokenVariable, tokenVariable)+`"`)
	}
	if cfg.TLS != nil {
		hostPort := strings.TrimPrefix(base, "https://")
		switch name := certifiedName(cfg.TLS.Cert, hostPort); name {
		case "":
			words = append(words, "--insecure")
		case hostPort:
			words = append(words, "--cacert", shellWord(cfg.TLS.Cert))
		default:
			words = append(words, "--cacert", shellWord(cfg.TLS.Cert), "--connect-to", shellWord("::"+hostPort))
			base = "https://" + name
		}
	}
	return strings.Join(append(words, shellWord(base+path)), " ")
}

// certifiedName returns hostPort if the certificate in the file is valid for
// its host, or else a host that it is valid for with the same port, or else "".
func certifiedName(certFile, hostPort string) string {
	cert := leafCertificate(certFile)
	host, port, err := net.SplitHostPort(hostPort)
	switch {
	case cert == nil || err != nil:
		return ""
	case cert.VerifyHostname(host) == nil:
		return hostPort
	case len(cert.DNSNames) > 0:
		return net.JoinHostPort(strings.Replace(cert.DNSNames[0], "*", "ringfill", 1), port)
	case len(cert.IPAddresses) > 0:
		return net.JoinHostPort(cert.IPAddresses[0].String(), port)
	}
	return ""
}

// leafCertificate returns the first certificate of a PEM file, or nil.
func leafCertificate(file string) *x509.Certificate {
	data, _ := os.ReadFile(file) // an unreadable file has none
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if cert, err := x509.ParseCertificate(block.Bytes); err == nil {
			return cert
		}
	}
	return nil
}
