package config

import (
	"errors"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

var hostName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]*$`)

// An address is a host and a port, either of which may be empty. Names are in
// lower case and IP addresses in their shortest form, so equal ones compare equal.
type address struct {
	host, port string
}

func parseAddress(s string) (address, error) {
	var a address
	if host, port, err := net.SplitHostPort(s); err == nil {
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil {
			return address{}, errors.New("is not host:port with a port from 0 to 65535")
		}
		a = address{host, strconv.FormatUint(number, 10)}
	} else {
		a.host = strings.TrimSuffix(strings.TrimPrefix(s, "["), "]")
	}
	if ip, err := netip.ParseAddr(a.host); err == nil {
		a.host = ip.Unmap().String()
		return a, nil
	}
	if a.host != "" && (len(a.host) > 253 || !hostName.MatchString(a.host) || strings.Trim(a.host, "0123456789.") == "") {
		return address{}, errors.New("is not an address; write it like 127.0.0.1:8080, [::1]:8080 or name:8080")
	}
	a.host = strings.ToLower(a.host)
	return a, nil
}

// split is parseAddress for what has been through it before.
func split(hostPort string) address {
	host, port, _ := net.SplitHostPort(hostPort)
	return address{host, port}
}

func (a address) String() string { return net.JoinHostPort(a.host, a.port) }

func (a address) ip() netip.Addr {
	ip, _ := netip.ParseAddr(a.host) // the zero Addr for a name
	return ip
}

func (a address) isLoopback() bool { return a.host == "localhost" || a.ip().IsLoopback() }

// isWildcard reports whether a listener on a takes every interface.
func (a address) isWildcard() bool { return a.host == "" || a.ip().IsUnspecified() }

// surelyReaches reports whether dialling a reaches a listener on this machine.
func (a address) surelyReaches(listener address) bool {
	if a.port != listener.port {
		return false
	}
	return a.host == listener.host ||
		a.isLoopback() && listener.isWildcard() ||
		a.isLoopback() && listener.isLoopback() && (a.host == "localhost" || listener.host == "localhost")
}

// samePort reports whether two listeners cannot both be bound.
func samePort(first, second string) bool {
	a, b := split(first), split(second)
	return a.port == b.port && (a.surelyReaches(b) || a.isWildcard() || b.isWildcard())
}

// ListenAddress returns s as host:port. A bare port means loopback, and a
// missing host every interface. Its error reads on from the value.
func ListenAddress(s string) (string, error) {
	if strings.Contains(s, "://") {
		return "", errors.New("is a URL; write only host:port")
	}
	if bareNumber.MatchString(s) {
		s = "127.0.0.1:" + s
	}
	if port, ok := strings.CutPrefix(s, "*:"); ok {
		s = ":" + port
	}
	a, err := parseAddress(s)
	if err != nil {
		return "", err
	}
	if a.port == "" {
		return "", errors.New("has no port; write host:port, such as 127.0.0.1:8080")
	}
	return a.String(), nil
}

func listenAddress(into *string) shape {
	describe := stringSchema(*into)
	describe.Type = append(describe.Type, "integer")
	return scalar(into, describe, ListenAddress)
}

// remoteAddress parses an address that others dial, giving it port if it has none.
func remoteAddress(s, port string) (address, error) {
	a, err := parseAddress(s)
	if a.port == "" {
		a.port = port
	}
	if err == nil && (a.isWildcard() || a.port == "0") {
		err = errors.New("cannot be dialled; it needs a real host and port")
	}
	return a, err
}
