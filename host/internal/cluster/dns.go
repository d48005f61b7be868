package cluster

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"strings"
	"time"
)

const (
	dnsEvery   = time.Second
	dnsTimeout = 3 * time.Second
)

// A dnsWatch keeps the members equal to the addresses of one name, such as a
// Kubernetes headless service.
type dnsWatch struct {
	cluster *Cluster
	failing bool
}

func (w *dnsWatch) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(dnsEvery):
			w.refresh(ctx)
		}
	}
}

// refresh keeps the last good set if the answer is empty or an error: a hiccup
// of the name server must not dissolve the cluster.
func (w *dnsWatch) refresh(ctx context.Context) {
	c := w.cluster
	cfg := c.config()
	urls, err := w.lookUp(ctx, cfg.DNS, cfg.Advertise)
	switch {
	case err == nil:
		c.setMembers(urls)
		if w.failing {
			c.log.Info("the members' name resolves again", slog.String("dns", cfg.DNS))
		}
	case !w.failing && ctx.Err() == nil:
		c.log.Warn("keeping the last members", slog.String("dns", cfg.DNS), slog.String("error", err.Error()))
	}
	w.failing = err != nil
}

func (w *dnsWatch) lookUp(ctx context.Context, service, self string) ([]string, error) {
	name, port, err := net.SplitHostPort(service)
	if err != nil {
		return nil, err
	}
	// A dual-stack service names each node twice; this node's own family counts.
	scheme, address, _ := strings.Cut(self, "://")
	family := "ip4"
	if strings.HasPrefix(address, "[") {
		family = "ip6"
	}
	ctx, cancel := context.WithTimeout(ctx, dnsTimeout)
	defer cancel()
	ips, err := w.cluster.resolver.LookupNetIP(ctx, family, name)
	if err != nil {
		return nil, err
	}
	if len(ips) == 0 {
		return nil, errors.New("the name has no addresses")
	}
	urls := make([]string, len(ips))
	for i, ip := range ips {
		urls[i] = scheme + "://" + net.JoinHostPort(ip.Unmap().String(), port)
	}
	slices.Sort(urls)
	return slices.Compact(urls), nil
}
