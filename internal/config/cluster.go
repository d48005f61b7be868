package config

import (
	"errors"
	"slices"
	"strings"
	"time"
)

const (
	defaultGossipPort = "7946"
	addressSeparators = ", \n"
)

func defaultCluster() Cluster {
	return Cluster{Listen: "127.0.0.1:9080", Weight: 1, Protocol: ProtocolRingfill, HandoffTimeout: 10 * time.Second}
}

// shape takes the addresses of other nodes as they are written; check settles
// them, once the scheme and the ports that they default to are known.
func (c *Cluster) shape(dir string) shape {
	return object(
		field{"listen", listenAddress(&c.Listen), "host:port on which peers are served"},
		field{"advertise", text(&c.Advertise), "the URL at which peers reach this node; follows from listen unless that takes every interface"},
		field{"peers", list(&c.Peers, addressSeparators, text), "the URLs of all members, this node included"},
		field{"dns", text(&c.DNS), "name:port, where the name resolves to the address of every member"},
		field{"gossip", optional(&c.Gossip, Gossip{}, func(g *Gossip) shape {
			return object(
				field{"listen", listenAddress(&g.Listen), "host:port for gossip, TCP and UDP; port 7946 on the peer listener's host unless set"},
				field{"advertise", text(&g.Advertise), "host:port at which others reach the gossip listener"},
				field{"join", list(&g.Join, addressSeparators, text), "the gossip addresses of some members"},
			)
		}), "finds members by gossip"},
		field{"secret", headerValue(&c.Secret), "shared by all members; authenticates peers and encrypts gossip"},
		field{"tls", optional(&c.TLS, PeerTLS{}, func(t *PeerTLS) shape {
			return object(
				field{"cert", filePath(&t.Cert, dir), "the PEM file with this node's certificate chain"},
				field{"key", filePath(&t.Key, dir), "the PEM file with its private key"},
				field{"ca", filePath(&t.CA, dir), "the PEM file with the authority that signs every member's certificate"},
			).require("cert", "key", "ca")
		}), "mutual TLS between peers"},
		field{"insecure", boolean(&c.Insecure), "allows a peer listener off loopback with neither secret nor tls"},
		field{"weight", integer(&c.Weight, 1, 100), "this node's share of the keys, relative to the others'"},
		field{"protocol", choice(&c.Protocol, ProtocolRingfill, ProtocolGroupcache), "groupcache joins a ring of github.com/golang/groupcache nodes"},
		field{"handoff_timeout", duration(&c.HandoffTimeout, 0), "how long a stopping node hands its entries to their next owners"},
	).then(c.check)
}

func (c *Cluster) check(n *node) error {
	for _, step := range []func(*node) error{
		c.checkMembership, c.checkGroupcache, c.checkExposure, c.settlePeers, c.settleDNS, c.settleGossip,
	} {
		if err := step(n); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cluster) checkMembership(n *node) error {
	var ways []*node
	for _, entry := range n.children {
		if entry.name == "peers" || entry.name == "dns" || entry.name == "gossip" {
			ways = append(ways, entry)
		}
	}
	switch {
	case len(ways) == 0:
		return n.errorf("needs one of peers, dns or gossip; for a single node, leave cluster out")
	case len(ways) > 1:
		return ways[1].errorf("members come from %s already; keep one of peers, dns and gossip", ways[0].name)
	case ways[0].name == "peers" && len(c.Peers) == 0:
		return ways[0].errorf("is empty; list every member, this node included")
	case split(c.Listen).port == "0":
		return n.at("listen").errorf("needs a fixed port, so that peers can find it")
	}
	return nil
}

func (c *Cluster) checkGroupcache(n *node) error {
	var unusable string
	switch {
	case c.Protocol != ProtocolGroupcache:
		return nil
	case c.Gossip != nil:
		unusable = "gossip"
	case c.Secret != "":
		unusable = "secret"
	case c.Weight != 1:
		unusable = "weight"
	default:
		return nil
	}
	return n.at(unusable).errorf("groupcache nodes know no %s; remove it, or use protocol: ringfill", unusable)
}

func (c *Cluster) checkExposure(n *node) error {
	if split(c.Listen).isLoopback() || c.Secret != "" || c.TLS != nil || c.Insecure {
		return nil
	}
	guards := "secret or tls"
	if c.Protocol == ProtocolGroupcache {
		guards = "tls"
	}
	return n.at("listen").errorf("anyone who reaches %s could act as a peer; set %s under cluster, or insecure: true on a network you trust", c.Listen, guards)
}

// A peer is a member's URL, and the address that the URL leads to.
type peer struct {
	url string
	address
}

func (c *Cluster) parsePeer(s string) (peer, error) {
	scheme, port := "http", "80"
	if c.TLS != nil {
		scheme, port = "https", "443"
	}
	written, rest, hasScheme := strings.Cut(strings.TrimSpace(s), "://")
	if !hasScheme {
		written, rest, port = scheme, written, split(c.Listen).port
	}
	rest = strings.TrimRight(rest, "/")
	keepSpelling := hasScheme && c.Protocol == ProtocolGroupcache
	switch lower := strings.ToLower(written); {
	case lower != "http" && lower != "https":
		return peer{}, errors.New("is not an http or https URL")
	case lower == "https" && c.TLS == nil:
		return peer{}, errors.New("is https, but cluster.tls is not set; set it, or use http")
	case keepSpelling && lower != scheme:
		return peer{}, errors.New("is http, but cluster.tls is set; groupcache nodes hash the URL, so write https:// on all of them")
	case strings.ContainsAny(rest, "/?#@"):
		return peer{}, errors.New("has a path, query or user; write only scheme, host and port")
	}
	a, err := remoteAddress(rest, port)
	if keepSpelling {
		return peer{written + "://" + rest, a}, err
	}
	return peer{scheme + "://" + a.String(), a}, err
}

// settlePeers brings Peers and Advertise into their final form.
func (c *Cluster) settlePeers(n *node) error {
	var peers []peer
	c.Peers = nil
	for _, item := range n.at("peers").children {
		p, err := c.parsePeer(item.text)
		if err != nil {
			return item.errorf("%s %v", item.shown(), err)
		}
		if !slices.ContainsFunc(peers, func(other peer) bool { return other.address == p.address }) {
			peers, c.Peers = append(peers, p), append(c.Peers, p.url)
		}
		if len(peers) > maxPeers {
			return item.errorf("lists more than %d members", maxPeers)
		}
	}
	self, err := c.findSelf(n, peers)
	if err != nil {
		return err
	}
	c.Advertise = self.url
	if len(peers) > 0 {
		i := slices.IndexFunc(peers, func(p peer) bool { return p.address == self.address })
		if i < 0 {
			return n.at("peers").errorf("leaves out this node, %s; add it, or set advertise to the entry that means this node", self.url)
		}
		c.Advertise = peers[i].url
	}
	return nil
}

// findSelf returns this node as its peers know it.
func (c *Cluster) findSelf(n *node, peers []peer) (peer, error) {
	listen, advertise := split(c.Listen), n.at("advertise")
	if c.Advertise != "" {
		self, err := c.parsePeer(c.Advertise)
		if err != nil {
			return peer{}, advertise.errorf("%s %v", advertise.shown(), err)
		}
		if n.child("listen") == nil && !self.surelyReaches(listen) {
			return peer{}, n.at("listen").errorf("is missing, and its default, %s, is not where advertise points; set it", c.Listen)
		}
		return self, nil
	}
	local := slices.DeleteFunc(slices.Clone(peers), func(p peer) bool { return !p.surelyReaches(listen) })
	if len(local) == 1 {
		return local[0], nil
	}
	self, err := c.parsePeer(c.Listen)
	if err != nil {
		return peer{}, advertise.errorf("is needed, because listen takes every interface; set it to the URL at which peers reach this node")
	}
	return self, nil
}

func (c *Cluster) settleDNS(n *node) error {
	dns := n.child("dns")
	if dns == nil {
		return nil
	}
	self, err := c.parsePeer(c.Advertise)
	if err != nil {
		return err
	}
	name, err := remoteAddress(strings.TrimSpace(c.DNS), self.port)
	switch {
	case err != nil:
		return dns.errorf("%s %v", dns.shown(), err)
	case !self.ip().IsValid():
		return n.at("advertise").errorf("must be an IP address, because dns lists members by theirs; in Kubernetes, use the pod's IP")
	case name.port != self.port:
		return dns.errorf("has port %s, but this node advertises port %s; all members use the same one", name.port, self.port)
	}
	c.DNS = name.String()
	return nil
}

func (c *Cluster) settleGossip(cluster *node) error {
	g, n := c.Gossip, cluster.at("gossip")
	if g == nil {
		return nil
	}
	if g.Listen == "" {
		g.Listen = address{split(c.Listen).host, defaultGossipPort}.String()
	}
	listen := split(g.Listen)
	switch {
	case listen.port == "0" || samePort(g.Listen, c.Listen):
		return n.at("listen").errorf("needs a fixed port of its own")
	case !listen.isLoopback() && c.Secret == "" && !c.Insecure:
		return n.at("listen").errorf("anyone who reaches %s could join, and tls does not cover gossip; set cluster.secret, or insecure: true on a network you trust", g.Listen)
	}

	reachable := listen
	if g.Advertise != "" {
		var err error
		if reachable, err = remoteAddress(strings.TrimSpace(g.Advertise), listen.port); err != nil {
			return n.at("advertise").errorf("%s %v", n.at("advertise").shown(), err)
		}
	} else if listen.isWildcard() {
		self, err := c.parsePeer(c.Advertise)
		if err != nil {
			return err
		}
		reachable.host = self.host
	}
	g.Advertise = reachable.String()

	for i, item := range n.at("join").children {
		a, err := remoteAddress(strings.TrimSpace(item.text), listen.port)
		if err != nil {
			return item.errorf("%s %v", item.shown(), err)
		}
		g.Join[i] = a.String()
	}
	return nil
}
