package config

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/loaders"
)

// Names that appear in URLs, metric labels and guest paths without escaping.
var safeName = nameRule{
	regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`),
	"a name here has 1 to 64 ASCII letters, digits, _ . or -, and starts with a letter or digit",
}

func defaultConfig() *Config {
	return &Config{Listen: "127.0.0.1:8080", Log: Log{Level: "info", Format: "text"}, MaxConnections: 16384}
}

func defaultGroup() Group {
	o := cache.DefaultOptions()
	return Group{
		Memory:      o.Memory,
		Eviction:    EvictionLRU,
		TTL:         o.TTL,
		TTLJitter:   o.TTLJitter,
		NegativeTTL: o.NegativeTTL,
		HotTTL:      o.HotTTL,
		Timeout:     o.Timeout,
		MaxValue:    o.MaxValue,
		MaxLoads:    o.MaxLoads,
		Write:       WriteCache,
	}
}

// LogLevels returns the values of [Log.Level].
func LogLevels() []string { return []string{"debug", "info", "warn", "error"} }

// LogFormats returns the values of [Log.Format].
func LogFormats() []string { return []string{"text", "json"} }

// shape describes the whole file. Here and below, relative paths start at dir.
func (c *Config) shape(dir string) shape {
	return object(
		field{"$schema", text(new(string)), "where an editor finds the JSON Schema; Ringfill ignores it"},
		field{"listen", listenAddress(&c.Listen), "host:port on which clients are served"},
		field{"tls", optional(&c.TLS, TLS{}, func(t *TLS) shape {
			return object(
				field{"cert", filePath(&t.Cert, dir), "the PEM file with the certificate chain"},
				field{"key", filePath(&t.Key, dir), "the PEM file with the private key"},
			).require("cert", "key")
		}), "serves clients over HTTPS"},
		field{"auth", object(
			field{"read_token", headerValue(&c.Auth.ReadToken).then(c.noteTokenVariable), "guards everything but /healthz and /readyz"},
			field{"admin_token", headerValue(&c.Auth.AdminToken), "guards writes, flush and profiling"},
		), "the Bearer tokens that clients send"},
		field{"log", object(
			field{"level", choice(&c.Log.Level, LogLevels()...), "the least severe level that is logged"},
			field{"format", choice(&c.Log.Format, LogFormats()...), "the form of a log line"},
		), "what is written to standard error"},
		field{"max_connections", integer(&c.MaxConnections, 1, 1<<20), "client connections open at once"},
		field{"cluster", optional(&c.Cluster, defaultCluster(), func(cl *Cluster) shape { return cl.shape(dir) }),
			"how this node finds its peers; leave it out for a single node"},
		field{"groups", dictionary(&c.Groups, safeName, defaultGroup(), func(g *Group) shape { return g.shape(dir) }),
			"the caches by name, such as {pages: {loader: {file: ./public}}}"},
	).require("groups").then(c.check)
}

func (c *Config) noteTokenVariable(n *node) error {
	if parts := reference.FindStringSubmatch(n.written); parts != nil && os.Getenv(parts[1]) == n.text {
		c.ReadTokenVariable = parts[1]
	}
	return nil
}

func (c *Config) check(n *node) error {
	if len(c.Groups) == 0 {
		return n.at("groups").errorf("has no group; indent one under it, such as `pages: {loader: {file: ./public}}`")
	}
	if c.Cluster == nil {
		return nil
	}
	if samePort(c.Listen, c.Cluster.Listen) {
		return n.at("cluster").at("listen").errorf("is the clients' address too; peers need a port of their own")
	}
	for _, name := range slices.Sorted(maps.Keys(c.Groups)) {
		if c.Cluster.Protocol == ProtocolGroupcache && c.Groups[name].Write == WriteThrough {
			return n.at("groups").at(name).at("write").errorf("the groupcache protocol has no writes; remove this line, or use protocol: ringfill")
		}
	}
	return nil
}

func (g *Group) shape(dir string) shape {
	return object(
		field{"memory", size(&g.Memory, 1<<10, 1<<40), "all that the group's entries may cost, bookkeeping included"},
		field{"eviction", choice(&g.Eviction, EvictionLRU, EvictionAdaptive), "which entries go when memory is full; adaptive resists scans and loops"},
		field{"ttl", lifetime(&g.TTL), "how long a value is fresh unless its loader says otherwise, or never"},
		field{"ttl_jitter", share(&g.TTLJitter), "entries expire up to this share early, never late"},
		field{"negative_ttl", duration(&g.NegativeTTL, 0), `how long "not found" is remembered`},
		field{"stale_while_revalidate", duration(&g.StaleWhileRevalidate, 0), "how long past its TTL a value is served while it is refreshed"},
		field{"stale_if_error", duration(&g.StaleIfError, 0), "how long past its TTL a value is served when its loader fails"},
		field{"hot_ttl", duration(&g.HotTTL, 0), "the longest a node keeps a copy of a key that it does not own"},
		field{"timeout", duration(&g.Timeout, time.Millisecond), "how long one load may take"},
		field{"max_value", size(&g.MaxValue, 1, 1<<30), "the largest value"},
		field{"max_loads", integer(&g.MaxLoads, 1, 1<<16), "loads at once on a node; past it a bounded queue, then 503"},
		field{"write", choice(&g.Write, WriteCache, WriteThrough), "through: a PUT reaches the origin first"},
		field{"known_keys", optional(&g.KnownKeys, KnownKeys{Refresh: 10 * time.Minute}, func(k *KnownKeys) shape {
			return object(field{"refresh", duration(&k.Refresh, time.Millisecond), "how often the keys are listed again"})
		}), "keeps a Bloom filter of the keys that the loader lists, so that absent keys cause no load"},
		field{"example", text(&g.Example), "a key for the curl line that serve prints"},
		field{"loader", loaderShape(&g.Loader, dir), "what fills a miss, such as {file: ./public} or {wasm: loader.wasm}"},
	).require("loader").then(g.check)
}

// check refuses what a loader of this kind can never do. What a wasm or plugin
// loader can do is known only once it runs.
func (g *Group) check(n *node) error {
	kind, sql := kindsIn(n.child("loader"))[0], g.Loader.SQL
	if g.Write == WriteThrough {
		switch {
		case kind == loaders.KindSQL && sql.Store == "":
			return n.at("write").errorf("through needs a store statement under loader.sql")
		case kind == loaders.KindFile, kind == loaders.KindHTTP, kind == loaders.KindCommand:
			return n.at("write").errorf("through needs a wasm, plugin or sql loader; the %s loader cannot store", kind)
		}
	}
	if g.KnownKeys != nil {
		switch {
		case kind == loaders.KindSQL && sql.Keys == "":
			return n.at("known_keys").errorf("needs a keys statement under loader.sql")
		case kind == loaders.KindHTTP, kind == loaders.KindCommand:
			return n.at("known_keys").errorf("needs a wasm, plugin, file or sql loader; the %s loader cannot list its keys", kind)
		}
	}
	return nil
}
