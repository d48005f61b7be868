package loaders

import (
	"errors"
	"fmt"
	"maps"
	"strings"

	"github.com/ringfill/ringfill/internal/redact"
	"github.com/ringfill/ringfill/loaders/internal/grants"
	"github.com/ringfill/ringfill/loaders/internal/stock"
)

// Validate reports what is wrong with the text of c: no kind or several, or a
// malformed URL, header, grant or DSN. It builds nothing and connects to
// nothing, and leaves the loader's files, SQLite's among them, to [Prepare].
func (c Config) Validate() error {
	g := grantsOf(c, Options{})
	return redact.New(g.Secrets...).Error(c.validate(g))
}

func (c Config) validate(g grants.Config) error {
	s, err := c.source()
	if err != nil {
		return err
	}
	if s.kind == KindHTTP || s.kind == KindSQL && !isSQLite(c.SQL.DSN) {
		if err := s.stock.Grant(&g); err != nil {
			return err
		}
	}
	g.Files = nil
	maps.DeleteFunc(g.SQL, func(_ string, db grants.SQL) bool { return isSQLite(db.DSN) })
	host, err := grants.New(g)
	if err != nil {
		return err
	}
	return host.Close()
}

func isSQLite(dsn string) bool { return strings.HasPrefix(dsn, "sqlite:") }

// A source is where a loader's behaviour comes from.
type source struct {
	kind  Kind
	path  string     // of the code, if the kind has any
	stock stock.Spec // if it has none
}

// source returns the one kind that c sets, if the other fields suit it.
func (c Config) source() (source, error) {
	var set []source
	for _, s := range []source{{kind: KindWasm, path: c.Wasm}, {kind: KindPlugin, path: c.Plugin}, {kind: KindCommand, path: c.Command}} {
		if s.path != "" {
			set = append(set, s)
		}
	}
	if c.File != "" {
		set = append(set, source{kind: KindFile, stock: stock.File(c.File)})
	}
	if c.HTTP != nil {
		set = append(set, source{kind: KindHTTP, stock: stock.HTTP(*c.HTTP)})
	}
	if c.SQL != nil {
		set = append(set, source{kind: KindSQL, stock: stock.SQL(*c.SQL)})
	}
	switch {
	case len(set) == 0:
		return source{}, errors.New("the loader has no kind; set one of wasm, plugin, command, file, http and sql")
	case len(set) > 1:
		return source{}, fmt.Errorf("the loader sets %s and %s; keep one", set[0].kind, set[1].kind)
	case c.SHA256 != "" && !set[0].kind.hasCode():
		return source{}, fmt.Errorf("a %s loader has no code for `sha256` to pin; remove it", set[0].kind)
	case set[0].kind == KindCommand:
		return set[0], checkEnvironment("setting", c.Settings)
	}
	return set[0], checkEnvironment("env", c.Env)
}

// checkEnvironment refuses what a process could not be given as its environment.
func checkEnvironment(field string, variables map[string]string) error {
	for name, value := range variables {
		if name == "" || strings.ContainsAny(name, "=\x00") || strings.Contains(value, "\x00") {
			return fmt.Errorf("%s %q cannot be an environment variable: a name must not be empty or hold =, and nothing may hold NUL", field, name)
		}
	}
	return nil
}
