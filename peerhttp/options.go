package peerhttp

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"time"
)

const (
	maxMembers = 1024
	maxWeight  = 100
)

// Options configure a Node.
type Options struct {
	// Self is the URL at which the other members reach this node, such as
	// http://10.0.0.7:9080. It is the node's name on the ring.
	Self string
	// Weight, from 1 to 100, scales this node's share of the keys. Zero means 1.
	Weight int
	// Secret, if set, must be the same on all members. It authenticates requests
	// but does not encrypt them.
	Secret string
	// TLS, if set, returns the configuration for each new connection, inbound or
	// outbound, so certificates can change while the node runs. Self and the
	// members' URLs then start with https.
	TLS func() *tls.Config
	// Groupcache speaks groupcache's protocol on groupcache's ring. It has no
	// writes, handoff, weights or secret.
	Groupcache bool
	// NoProbes turns the health probes off, for a program whose own failure
	// detector takes dead members out of SetMembers.
	NoProbes bool

	// OnCall, if set, hears of each call to a member but the probes, with an error
	// if the member gave no answer. It must be quick.
	OnCall func(member, call string, took time.Duration, err error)
	// Logger hears of members that come and go. Nil discards.
	Logger *slog.Logger
}

func (o Options) validate() error {
	switch {
	case o.Weight < 0 || o.Weight > maxWeight:
		return fmt.Errorf("the weight is %d, not between 1 and %d", o.Weight, maxWeight)
	case o.Groupcache && (o.Secret != "" || o.Weight > 1):
		return errors.New("groupcache's protocol has neither secrets nor weights")
	}
	_, err := o.address(o.Self)
	return err
}

// address returns the host and port of a member's URL.
func (o Options) address(member string) (string, error) {
	scheme, port := "http", "80"
	if o.TLS != nil {
		scheme, port = "https", "443"
	}
	u, err := url.Parse(member)
	if err != nil || len(member) > 300 || u.Hostname() == "" || member != scheme+"://"+u.Host {
		return "", fmt.Errorf("the member %.300q is not of the form %s://host:port", member, scheme)
	}
	if u.Port() != "" {
		port = u.Port()
	}
	return net.JoinHostPort(u.Hostname(), port), nil
}
