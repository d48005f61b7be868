package host

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"strconv"
	"strings"
	"syscall"

	"github.com/ringfill/ringfill/internal/config"
)

func listen(address string) (*net.TCPListener, error) {
	listener, err := net.Listen("tcp", address)
	if err == nil {
		return listener.(*net.TCPListener), nil
	}
	advice := "set `listen` or --listen to an address of this machine, such as 127.0.0.1:8080"
	const inUseOnWindows = syscall.Errno(10048)
	switch errno, _ := errors.AsType[syscall.Errno](err); {
	case errno == syscall.EADDRINUSE, errno == inUseOnWindows:
		err, advice = errno, "stop the program that has the port, or choose another with `listen` or --listen"
	case errors.Is(err, fs.ErrPermission):
		err, advice = errno, "choose a port above 1023 with `listen` or --listen"
	case errno != 0:
		err = errno
	}
	return nil, fmt.Errorf("cannot listen on %s: %w; %s", address, err, advice)
}

// URL is where a client on this machine reaches the node.
func (n *Node) URL() string {
	u := url.URL{Scheme: "http", Host: n.address.String()}
	if n.first.TLS != nil {
		u.Scheme = "https"
	}
	// A name is kept, since the certificate may be for it.
	switch name, _, _ := net.SplitHostPort(n.first.Listen); {
	case n.address.IP.IsUnspecified():
		u.Host = net.JoinHostPort("127.0.0.1", strconv.Itoa(n.address.Port))
	case !strings.Contains(name, ":"):
		u.Host = net.JoinHostPort(name, strconv.Itoa(n.address.Port))
	}
	return u.String()
}

// loadCertificate returns nil for nil.
func loadCertificate(files *config.TLS) (*tls.Certificate, error) {
	if files == nil {
		return nil, nil
	}
	certificate, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	if err != nil {
		return nil, fmt.Errorf("cannot use the certificate %s with the key %s: %w; set tls.cert and tls.key to a matching pair of PEM files",
			files.Cert, files.Key, err)
	}
	return &certificate, nil
}

// tlsConfig returns nil if the node speaks plain text.
func (n *Node) tlsConfig() *tls.Config {
	if n.first.TLS == nil {
		return nil
	}
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		NextProtos:     []string{"http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return n.certificate.Load(), nil },
	}
}
