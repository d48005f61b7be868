package cluster

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/ringfill/ringfill/internal/config"
)

// An identity is the certificate that this node shows its peers, and the
// authority that theirs must come from.
type identity struct {
	config atomic.Pointer[tls.Config]
}

func (id *identity) load(files config.PeerTLS) error {
	cert, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	if err != nil {
		return fmt.Errorf("cluster.tls: cert and key must be a matching pair of PEM files: %w", err)
	}
	pem, err := os.ReadFile(files.CA)
	if err != nil {
		return fmt.Errorf("cluster.tls.ca: %w", err)
	}
	authority := x509.NewCertPool()
	if !authority.AppendCertsFromPEM(pem) {
		return fmt.Errorf("cluster.tls.ca: %s holds no PEM certificate", files.CA)
	}
	id.config.Store(&tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{cert},
		// Whoever holds a certificate from the authority is a member, in either
		// direction. Names are not checked: a pod's address is in no certificate.
		ClientAuth:             tls.RequireAnyClientCert,
		InsecureSkipVerify:     true,
		VerifyConnection:       func(state tls.ConnectionState) error { return verify(state.PeerCertificates, authority) },
		SessionTicketsDisabled: true,
	})
	return nil
}

func verify(chain []*x509.Certificate, authority *x509.CertPool) error {
	if len(chain) == 0 {
		return errors.New("it showed no certificate")
	}
	options := x509.VerifyOptions{
		Roots:         authority,
		Intermediates: x509.NewCertPool(),
		KeyUsages:     []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, cert := range chain[1:] {
		options.Intermediates.AddCert(cert)
	}
	_, err := chain[0].Verify(options)
	return err
}
