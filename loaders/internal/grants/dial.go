package grants

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	// dialTimeout bounds a dial, which net/http lets outlive its request.
	dialTimeout = 10 * time.Second
	// dialStagger is how long one address gets before the next is tried beside it.
	dialStagger = 250 * time.Millisecond
)

// A dialer connects to granted hosts. It resolves a name once, checks the
// answer and dials those very addresses, so a name cannot change its meaning
// between the check and the connection.
type dialer struct {
	rules   []rule
	lookup  func(ctx context.Context, network, host string) ([]netip.Addr, error)
	connect func(ctx context.Context, network, address string) (net.Conn, error)
}

func (d *dialer) dial(ctx context.Context, network, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	var addrs []netip.Addr
	if literal, err := netip.ParseAddr(host); err == nil {
		addrs = append(addrs, literal)
	} else if addrs, err = d.lookup(ctx, "ip", host); err != nil {
		return nil, err
	}
	if len(addrs) == 0 {
		return nil, fmt.Errorf("%s has no address", host)
	}
	if err := d.check(host, port, addrs); err != nil {
		return nil, err
	}
	return d.first(ctx, network, addrs, port)
}

// check refuses a host with any address that is not public, unless a rule for
// that host and port says that this is meant.
func (d *dialer) check(host, port string, addrs []netip.Addr) error {
	i := slices.IndexFunc(addrs, func(a netip.Addr) bool { return !isPublic(a) })
	if i < 0 {
		return nil
	}
	var line string
	for _, r := range d.rules {
		if r.coversHost(host, port) {
			if r.private {
				return nil
			}
			line = origin{r.scheme, host, port}.String() + cmp.Or(r.path, "/")
		}
	}
	return deny("%s resolves to %s, which is not a public address; if that is meant, write allow: {http: [%q]}",
		host, addrs[i].Unmap(), line+" "+privateWord)
}

// first returns the first connection made to any of addrs, so that an address
// that swallows packets, as IPv6 often does, costs little time.
func (d *dialer) first(ctx context.Context, network string, addrs []netip.Addr, port string) (net.Conn, error) {
	type attempt struct {
		conn net.Conn
		err  error
	}
	attempts := make(chan attempt)
	try := func(addr netip.Addr) {
		conn, err := d.connect(ctx, network, net.JoinHostPort(addr.Unmap().String(), port))
		select {
		case attempts <- attempt{conn, err}:
		case <-ctx.Done():
			if err == nil {
				conn.Close()
			}
		}
	}
	var firstErr error
	for running := 0; running > 0 || len(addrs) > 0; {
		var next <-chan time.Time
		if len(addrs) > 0 {
			go try(addrs[0])
			addrs, next = addrs[1:], time.After(dialStagger)
			running++
		}
		select {
		case a := <-attempts:
			if a.err == nil {
				return a.conn, nil
			}
			firstErr = cmp.Or(firstErr, a.err)
			running--
		case <-next:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return nil, firstErr
}

var (
	nat64     = netip.MustParsePrefix("64:ff9b::/96")
	sixToFour = netip.MustParsePrefix("2002::/16")

	// reserved lists what netip calls global unicast but leads inside a network.
	reserved = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),      // "this network"
		netip.MustParsePrefix("100.64.0.0/10"),  // carrier NAT, and many clusters' pods
		netip.MustParsePrefix("192.0.0.0/24"),   // protocol assignments
		netip.MustParsePrefix("198.18.0.0/15"),  // benchmarking, and some VPNs
		netip.MustParsePrefix("240.0.0.0/4"),    // reserved, and some clusters' pods
		netip.MustParsePrefix("::/96"),          // IPv4-compatible
		netip.MustParsePrefix("64:ff9b:1::/48"), // local NAT64
		netip.MustParsePrefix("2001::/32"),      // Teredo
		netip.MustParsePrefix("fec0::/10"),      // site-local
	}
)

// isPublic reports whether addr, and any IPv4 address that it wraps, is on the
// public internet.
func isPublic(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	switch raw := addr.As16(); {
	case nat64.Contains(addr):
		addr = netip.AddrFrom4([4]byte(raw[12:]))
	case sixToFour.Contains(addr):
		addr = netip.AddrFrom4([4]byte(raw[2:6]))
	}
	return addr.IsGlobalUnicast() && !addr.IsPrivate() &&
		!slices.ContainsFunc(reserved, func(p netip.Prefix) bool { return p.Contains(addr) })
}
