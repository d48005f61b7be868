// Package config reads a node's configuration file.
//
// [Load] takes the file through four steps: its bytes become text (text.go),
// the text a tree of nodes that know their lines (tree.go), the tree a [Config]
// by way of the field tables (fields.go), and the rules that span fields are
// checked (cluster.go, loader.go). The JSON Schema comes from the same tables.
package config

import (
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/loaders"
)

// MaxKey is the most bytes that a key may have. No field moves it.
const MaxKey = cache.MaxKey

// Config is a validated configuration, with defaults filled in and paths made
// absolute.
type Config struct {
	Path           string // the file it came from
	Listen         string // host:port for clients
	TLS            *TLS   // nil for plain HTTP
	Auth           Auth
	Log            Log
	MaxConnections int      // client connections open at once
	Cluster        *Cluster // nil for a single node
	Groups         map[string]Group

	// ReadTokenVariable names the environment variable that the read token came
	// from, if any, so that a printed command can use the token without showing it.
	ReadTokenVariable string
}

// TLS names the PEM files of the client listener.
type TLS struct {
	Cert, Key string
}

// Auth holds the Bearer tokens. An empty one is not set.
type Auth struct {
	ReadToken, AdminToken string
}

// Log says what is logged and how.
type Log struct {
	Level  string // debug, info, warn or error
	Format string // text or json
}

// The values of [Cluster.Protocol].
const (
	ProtocolRingfill   = "ringfill"
	ProtocolGroupcache = "groupcache"
)

// Cluster says how a node finds and talks to its peers. Exactly one of Peers,
// DNS and Gossip is set.
type Cluster struct {
	Listen string // host:port for peers
	// Advertise and Peers are URLs of the form scheme://host:port, and Peers
	// includes Advertise. Under the groupcache protocol they keep the spelling
	// of the file, because the other nodes hash it.
	Advertise      string
	Peers          []string
	DNS            string // name:port
	Gossip         *Gossip
	Secret         string
	TLS            *PeerTLS
	Insecure       bool
	Weight         int
	Protocol       string
	HandoffTimeout time.Duration // zero turns the handoff at shutdown off
}

// Gossip holds the host:port addresses of gossip membership.
type Gossip struct {
	Listen    string
	Advertise string // never empty; its host may be a name
	Join      []string
}

// PeerTLS names the PEM files for TLS between peers. With CA it is mutual.
type PeerTLS struct {
	Cert, Key, CA string
}

// The values of [Group.Eviction].
const (
	EvictionLRU      = "lru"
	EvictionAdaptive = "adaptive"
)

// The values of [Group.Write].
const (
	WriteCache   = "cache"
	WriteThrough = "through"
)

// Group configures one named cache and its loader.
type Group struct {
	Memory               int64
	Eviction             string
	TTL                  time.Duration // zero means never
	TTLJitter            float64
	NegativeTTL          time.Duration // zero remembers no "not found"
	StaleWhileRevalidate time.Duration
	StaleIfError         time.Duration
	HotTTL               time.Duration // zero keeps no hot copies
	Timeout              time.Duration
	MaxValue             int64 // may exceed Memory: such a value is served, not kept
	MaxLoads             int
	Write                string
	KnownKeys            *KnownKeys // nil without the filter
	Loader               loaders.Config
	Example              string // a key for the curl line printed at start
}

// KnownKeys configures the filter of the keys that a loader lists.
type KnownKeys struct {
	Refresh time.Duration
}
