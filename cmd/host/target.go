package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/ringfill/ringfill/internal/config"
)

const (
	defaultServer  = "http://127.0.0.1:8080"
	statusTimeout  = 10 * time.Second
	maxStatusBytes = 64 << 20
)

// A target is the node that status asks, and what it takes to ask it.
type target struct {
	server string
	token  string
	caFile string
	pinned *x509.Certificate // from the config: the one certificate to accept
}

func serverURL(s string) (string, error) {
	if hostPort, err := config.ListenAddress(s); err == nil {
		s = dialable(hostPort)
	}
	if !strings.Contains(s, "://") {
		s = "http://" + s
	}
	u, err := url.Parse(s)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return "", errors.New("is not a URL such as " + defaultServer)
	}
	return u.Scheme + "://" + u.Host + strings.TrimSuffix(strings.TrimRight(u.Path, "/"), "/v1/status"), nil
}

// dialable turns a listener on every interface into one on loopback.
func dialable(listen string) string {
	if host, port, err := net.SplitHostPort(listen); err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return listen
}

// complete takes from the config what the flags left open. A config that merely
// lies in the folder is not read for --server: its token is not that server's.
func (t *target) complete(configPath string, named bool) error {
	if _, err := os.Stat(configPath); !named && (t.server != "" || err != nil) {
		t.server = cmp.Or(t.server, defaultServer)
		return nil
	}
	cfg, err := config.Load(configPath)
	if err != nil {
		return fmt.Errorf("%w (or name the node with --server, and no -c)", err)
	}
	t.token = cmp.Or(t.token, cfg.Auth.ReadToken)
	if t.server != "" {
		return nil
	}
	hostPort := dialable(cfg.Listen)
	t.server = "http://" + hostPort
	if cfg.TLS != nil {
		t.server, t.pinned = "https://"+hostPort, leafCertificate(cfg.TLS.Cert)
	}
	return nil
}

func (t *target) tlsConfig() (*tls.Config, error) {
	switch {
	case t.caFile != "":
		certs, err := os.ReadFile(t.caFile)
		if err != nil {
			return nil, err
		}
		roots := x509.NewCertPool()
		if !roots.AppendCertsFromPEM(certs) {
			return nil, fmt.Errorf("%s holds no PEM certificate", t.caFile)
		}
		return &tls.Config{RootCAs: roots}, nil
	case t.pinned != nil:
		// A node's certificate is seldom for its listening address. Comparing
		// the certificate itself is stricter than checking a name.
		return &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(s tls.ConnectionState) error {
			if !s.PeerCertificates[0].Equal(t.pinned) {
				return errors.New("its certificate is not the config's tls.cert")
			}
			return nil
		}}, nil
	}
	return &tls.Config{}, nil
}

func (t *target) fetch(ctx context.Context) ([]byte, error) {
	tlsConfig, err := t.tlsConfig()
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: tlsConfig}
	defer transport.CloseIdleConnections()
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, t.server+"/v1/status", nil)
	if err != nil {
		return nil, err
	}
	if t.token != "" {
		req.Header.Set("Authorization", "Bearer "+t.token)
	}
	res, err := transport.RoundTrip(req) // a Client would follow redirects
	if err != nil {
		return nil, t.explain(err)
	}
	defer res.Body.Close()
	switch refused := res.StatusCode == http.StatusUnauthorized || res.StatusCode == http.StatusForbidden; {
	case refused && t.token == "":
		return nil, fmt.Errorf("%s needs a token; set %s or --token", t.server, tokenVariable)
	case refused:
		return nil, fmt.Errorf("%s refused the token; check %s or --token", t.server, tokenVariable)
	case res.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("%s answered %d; check that it is a node's client address, and whether that speaks http or https", t.server, res.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(res.Body, maxStatusBytes))
	if err != nil {
		return nil, t.explain(err)
	}
	return body, nil
}

func (t *target) explain(err error) error {
	advice := "check the address, and whether the node speaks http or https"
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		advice = "name its authority with --cacert, and use a host name that the certificate has"
	} else if opErr, ok := errors.AsType[*net.OpError](err); ok && opErr.Op == "dial" {
		err, advice = opErr.Err, "start a node with `ringfill serve`, or name one with --server"
	}
	return fmt.Errorf("cannot reach %s: %w; %s", t.server, err, advice)
}
