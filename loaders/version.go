package loaders

import (
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
)

// version digests all that decides which value a key has. Limits and pins do
// not, so changing one keeps a cluster's entries.
func version(kind Kind, codeDigest string, cfg Config) string {
	folders := make(map[string]string, len(cfg.Allow.Files))
	for name, dir := range cfg.Allow.Files {
		folders[name] = cfg.portablePath(dir)
	}
	databases := make(map[string]string, len(cfg.Allow.SQL))
	for name, db := range cfg.Allow.SQL {
		databases[name] = fmt.Sprint(db.Write, " ", cfg.portableDSN(db.DSN))
	}
	// %q sorts a map's keys, and its quotes keep neighbours from running together.
	text := fmt.Appendf(nil, "%q %q %q %q %q %q %q",
		kind, codeDigest, cfg.Settings, cfg.Env, slices.Sorted(slices.Values(cfg.Allow.HTTP)), folders, databases)
	switch kind {
	case KindFile:
		text = fmt.Appendf(text, " %q", cfg.portablePath(cfg.File))
	case KindHTTP:
		text = fmt.Appendf(text, " %q", *cfg.HTTP)
	case KindSQL:
		sql := *cfg.SQL
		sql.DSN = cfg.portableDSN(sql.DSN)
		text = fmt.Appendf(text, " %q", sql)
	}
	return digestOf(text)
}

// portablePath drops Home from a path below it.
func (c Config) portablePath(path string) string {
	if below, err := filepath.Rel(c.Home, path); err == nil && filepath.IsLocal(below) {
		path = below
	}
	return filepath.ToSlash(path)
}

// portableDSN drops what may differ between nodes that read the same data: Home,
// and a password that is being rotated.
func (c Config) portableDSN(dsn string) string {
	if file, ok := strings.CutPrefix(dsn, "sqlite:"); ok {
		file, options, _ := strings.Cut(file, "?")
		return "sqlite:" + c.portablePath(file) + "?" + options
	}
	if u, err := url.Parse(dsn); err == nil {
		return u.Redacted()
	}
	return dsn
}
