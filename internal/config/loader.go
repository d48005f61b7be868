package config

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/ringfill/ringfill/loaders"
)

var (
	anyName      = nameRule{regexp.MustCompile(`^[^=]+$`), "a name here is not empty and has no ="}
	headerName   = nameRule{regexp.MustCompile("^[A-Za-z0-9!#$%&'*+.^_`|~-]+$"), "a header's name has only letters, digits and punctuation such as -"}
	httpURLStart = regexp.MustCompile(`^(?i)https?://[^/]`)
)

func loaderShape(l *loaders.Config, dir string) shape {
	return object(
		field{"wasm", filePath(&l.Wasm, dir), "an SDK module: a .wasm file, or a Go package folder to build"},
		field{"plugin", filePath(&l.Plugin, dir), "an SDK executable, or a Go package folder to build"},
		field{"command", filePath(&l.Command, dir), "any WASI preview 1 program, run once for each key"},
		field{"file", filePath(&l.File, dir), "a folder whose files are the values"},
		field{"http", optional(&l.HTTP, loaders.HTTP{}, httpShape), "fetches values from a URL"},
		field{"sql", optional(&l.SQL, loaders.SQL{Format: "row"}, func(s *loaders.SQL) shape { return sqlShape(s, dir) }),
			"reads values from a database"},
		field{"sha256", digest(&l.SHA256), "the digest that the loader's code must have"},
		field{"memory", size(&l.Memory, 1<<20, 4<<30), "the ceiling of one wasm instance; 256MiB unless set"},
		field{"settings", dictionary(&l.Settings, anyName, "", text), "what sdk.Setting returns; a command's environment"},
		field{"env", dictionary(&l.Env, anyName, "", text), "a plugin's whole environment"},
		field{"allow", allowShape(&l.Allow, dir), "what the loader's host calls may reach; all else is denied"},
	).then(checkLoader).then(func(n *node) error {
		l.Home = dir
		return blame(n, l.Validate())
	})
}

func httpShape(h *loaders.HTTP) shape {
	return shorthand(
		field{"url", httpURL(&h.URL), "the origin's URL, with {key} for one segment or query value or {path} for a key with slashes"},
		field{"headers", dictionary(&h.Headers, headerName, "", headerValue), "sent with every request"},
	)
}

func sqlShape(s *loaders.SQL, dir string) shape {
	return object(
		field{"dsn", dsn(&s.DSN, dir), dsnDoc},
		field{"query", text(&s.Query), "a statement whose one argument is the key"},
		field{"format", choice(&s.Format, "row", "rows", "value"), "a JSON object, a JSON array of all rows, or the one column's bytes"},
		field{"store", text(&s.Store), "a statement whose arguments are key and value, for write: through"},
		field{"keys", text(&s.Keys), "a statement that lists every key, for known_keys"},
	).require("dsn", "query")
}

func allowShape(a *loaders.Allow, dir string) shape {
	folder := func(into *string) shape { return filePath(into, dir) }
	database := func(g *loaders.SQLGrant) shape {
		return shorthand(
			field{"dsn", dsn(&g.DSN, dir), dsnDoc},
			field{"write", boolean(&g.Write), "lets the loader change the database"},
		)
	}
	return object(
		field{"http", list(&a.HTTP, ",", httpGrant), `URL prefixes: scheme, host, port and path; add " private" to let a name resolve to a private address`},
		field{"files", dictionary(&a.Files, safeName, "", folder), "read-only folders by name"},
		field{"sql", dictionary(&a.SQL, safeName, loaders.SQLGrant{}, database), "databases by name; read-only unless write is set"},
	)
}

// httpURL may hold credentials, so no error shows it.
func httpURL(into *string) shape {
	return text(into).then(func(n *node) error {
		if *into = strings.TrimSpace(*into); !httpURLStart.MatchString(*into) {
			return n.errorf("a URL here starts with https:// or http:// and a host")
		}
		return nil
	})
}

// httpGrant has each line of allow.http checked alone, to know which is wrong.
func httpGrant(into *string) shape {
	return httpURL(into).then(func(n *node) error {
		return blame(n, loaders.Config{Wasm: "any", Allow: loaders.Allow{HTTP: []string{*into}}}.Validate())
	})
}

var fieldAndCause = regexp.MustCompile(`(?s)^([a-z]+(?:\.[\w-]+)+)(?: ".*?")?: (.*)`)

// blame gives a line to an error of package loaders, which starts with a field
// at or below n, and drops the value that it may quote.
func blame(n *node, err error) error {
	if err == nil {
		return nil
	}
	cause := err.Error()
	if parts := fieldAndCause.FindStringSubmatch(cause); parts != nil {
		cause = parts[2]
		for name := range strings.SplitSeq(parts[1], ".") {
			n = cmp.Or(n.child(name), n)
		}
	}
	return n.errorf("%s", strings.Join(strings.Fields(cause), " "))
}

const dsnDoc = "the database: postgres://..., mysql://... or sqlite:FILE"

func dsn(into *string, dir string) shape {
	return text(into).then(func(n *node) error {
		*into = strings.TrimSpace(*into)
		for _, prefix := range []string{"postgres://", "postgresql://", "mysql://"} {
			if strings.HasPrefix(*into, prefix) {
				return nil
			}
		}
		rest, ok := strings.CutPrefix(*into, "sqlite:")
		if !ok {
			return n.errorf("a DSN starts with postgres://, mysql:// or sqlite:")
		}
		file, _, _ := strings.Cut(strings.TrimPrefix(rest, "//"), "?")
		path, err := absolute(file, dir)
		if err != nil || file == ":memory:" {
			return n.errorf("sqlite: needs the path of a database file, such as sqlite:shop.db")
		}
		*into = "sqlite:" + path + strings.TrimPrefix(strings.TrimPrefix(rest, "//"), file)
		return nil
	})
}

// fieldsOf returns the fields that go with a kind of loader, beside its own.
// ok is false if kind is none.
func fieldsOf(kind loaders.Kind) (fields []string, ok bool) {
	switch kind {
	case loaders.KindWasm:
		return []string{"sha256", "memory", "settings", "allow", "allow.http", "allow.files", "allow.sql"}, true
	case loaders.KindPlugin:
		return []string{"sha256", "env", "settings", "allow", "allow.http", "allow.files", "allow.sql"}, true
	case loaders.KindCommand:
		return []string{"sha256", "memory", "settings", "allow", "allow.files"}, true
	case loaders.KindHTTP:
		return []string{"allow", "allow.http"}, true // where it may be redirected
	case loaders.KindFile, loaders.KindSQL:
		return nil, true
	}
	return nil, false
}

func kindsIn(loader *node) []loaders.Kind {
	var kinds []loaders.Kind
	for _, entry := range loader.children {
		if _, ok := fieldsOf(loaders.Kind(entry.name)); ok {
			kinds = append(kinds, loaders.Kind(entry.name))
		}
	}
	return kinds
}

func checkLoader(n *node) error {
	kinds := kindsIn(n)
	if len(kinds) == 0 {
		return n.errorf("needs one of wasm, plugin, command, file, http or sql, indented under it")
	}
	if len(kinds) > 1 {
		return n.at(string(kinds[1])).errorf("a loader has one kind, and this one is %s already; to grant it an origin, use allow", kinds[0])
	}
	applies, _ := fieldsOf(kinds[0])
	for _, entry := range slices.Concat(n.children, n.at("allow").children) {
		name := strings.TrimPrefix(entry.path(), n.path()+".")
		if name == string(kinds[0]) || slices.Contains(applies, name) {
			continue
		}
		advice := "remove it"
		if name == "memory" {
			advice = "the size of the cache is the group's memory, one level up"
		}
		return entry.errorf("does not apply to the %s loader; %s", kinds[0], advice)
	}
	return nil
}
