package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/status"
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
	name   string // that its certificate must have, if not the server's
}

func (a *app) statusCommand() *cobra.Command {
	var t target
	var asJSON bool
	cmd := &cobra.Command{
		Use:        "status",
		SuggestFor: []string{"stats", "info"},
		Short:      "Show a running node's groups and members",
		Long: `Show the groups, members and recent errors of a running node.

Without --server, the address, token and certificate come from the config, and
without a config the address is ` + defaultServer + `. ` + tokenVariable + ` gives the
token without showing it in the list of processes.`,
		Example: `  ringfill status
  ringfill status --server https://cache.example.com:8443 --cacert ca.pem
  ringfill status --json | jq .groups.users.hits`,
		Args:              arguments(),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			t.token = strings.TrimSpace(cmp.Or(t.token, os.Getenv(tokenVariable)))
			if err := t.complete(a.configPath, cmd.Flags().Changed("config")); err != nil {
				return err
			}
			body, err := t.fetch(cmd.Context())
			if err != nil {
				return err
			}
			var report status.Report
			if json.Unmarshal(body, &report) != nil || report.Groups == nil {
				return fmt.Errorf("%s does not answer like a Ringfill node; check --server", t.server)
			}
			if !asJSON {
				return printStatus(a.stdout, t.server, report)
			}
			var out bytes.Buffer
			if err := json.Indent(&out, bytes.TrimSpace(body), "", "  "); err != nil {
				return err
			}
			_, err = fmt.Fprintln(a.stdout, &out)
			return err
		},
	}
	cmd.Flags().Var(checkedFlag{&t.server, serverURL}, "server", "the node's `URL`, host:port or port")
	cmd.Flags().StringVar(&t.token, "token", "", "the read or admin `TOKEN` (default $"+tokenVariable+")")
	cmd.Flags().StringVar(&t.caFile, "cacert", "", "trust the certificates in this PEM `FILE`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the node's JSON instead of tables")
	return cmd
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
		t.server, t.caFile = "https://"+hostPort, cmp.Or(t.caFile, cfg.TLS.Cert)
		t.name, _, _ = net.SplitHostPort(certifiedName(cfg.TLS.Cert, hostPort))
	}
	return nil
}

func (t *target) fetch(ctx context.Context) ([]byte, error) {
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{ServerName: t.name}}
	defer transport.CloseIdleConnections()
	if t.caFile != "" {
		certs, err := os.ReadFile(t.caFile)
		if err != nil {
			return nil, err
		}
		transport.TLSClientConfig.RootCAs = x509.NewCertPool()
		if !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(certs) {
			return nil, fmt.Errorf("%s holds no PEM certificate", t.caFile)
		}
	}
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
		return nil, fmt.Errorf("%s answered %d; check that it is a node's client address", t.server, res.StatusCode)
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
