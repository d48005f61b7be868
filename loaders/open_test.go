package loaders_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/loaders"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func digest(content string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(content))) }

// sized makes a sparse file of the given size that starts with magic.
func sized(t *testing.T, magic string, size int64) string {
	t.Helper()
	path := write(t, t.TempDir(), "sized", magic)
	if err := os.Truncate(path, size); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestBadLoaderIsRefusedInOneLine(t *testing.T) {
	dir := t.TempDir()
	module, plugin := conformerWasm(t), conformerPlugin(t)
	half := func(name, path string) string {
		content := read(t, path)
		return write(t, dir, name, content[:len(content)/2])
	}
	type refusal struct {
		cfg  loaders.Config
		want []string
	}
	cases := map[string]refusal{
		"no kind":            {loaders.Config{}, []string{"set one of wasm"}},
		"two kinds":          {loaders.Config{Wasm: module, File: dir}, []string{"wasm and file", "keep one"}},
		"missing":            {loaders.Config{Wasm: filepath.Join(dir, "absent.wasm")}, []string{"absent.wasm does not exist", "set `wasm`"}},
		"empty":              {loaders.Config{Wasm: write(t, dir, "empty.wasm", "")}, []string{"is empty", "build"}},
		"text":               {loaders.Config{Wasm: write(t, dir, "page.wasm", "<html>")}, []string{"not a WebAssembly module", "ringfill build"}},
		"source file":        {loaders.Config{Wasm: write(t, dir, "src/main.go", "package main")}, []string{"its folder"}},
		"folder of no Go":    {loaders.Config{Wasm: t.TempDir()}, []string{"no .go files"}},
		"LFS pointer":        {loaders.Config{Wasm: write(t, dir, "lfs.wasm", "version https://git-lfs.github.com/spec/v1\n")}, []string{"git lfs pull"}},
		"component":          {loaders.Config{Command: write(t, dir, "p2.wasm", "\x00asm\x0d\x00\x01\x00")}, []string{"preview 1"}},
		"half a module":      {loaders.Config{Wasm: half("half.wasm", module)}, []string{"half.wasm", "build"}},
		"half a plugin":      {loaders.Config{Plugin: half("half", plugin)}, []string{"half", "whole"}},
		"plugin as wasm":     {loaders.Config{Wasm: plugin}, []string{"under `plugin"}},
		"wasm as plugin":     {loaders.Config{Plugin: module}, []string{"under `wasm`"}},
		"wasm as command":    {loaders.Config{Command: module}, []string{"under `wasm"}},
		"command as wasm":    {loaders.Config{Wasm: programWasm(t)}, []string{"command"}},
		"text as plugin":     {loaders.Config{Plugin: write(t, dir, "notes", "hello")}, []string{"not an executable"}},
		"huge module":        {loaders.Config{Wasm: sized(t, "\x00asm", 64<<20+1)}, []string{"64 MiB"}},
		"huge plugin":        {loaders.Config{Plugin: sized(t, "\x7fELF", 8<<30)}, []string{"512 MiB"}},
		"wrong digest":       {loaders.Config{Plugin: plugin, SHA256: digest("")}, []string{digest(""), digest(read(t, plugin)), "update `sha256`"}},
		"digest of no code":  {loaders.Config{File: dir, SHA256: digest("")}, []string{"remove it"}},
		"bad env":            {loaders.Config{Plugin: plugin, Env: map[string]string{"A=B": "c"}}, []string{`env "A=B"`}},
		"plugin that fails":  {loaders.Config{Plugin: plugin, Env: map[string]string{"FAIL_FIRST": "bad token " + secret, "TOKEN": secret}}, []string{"exit status 1", "bad token ***"}},
		"missing folder":     {loaders.Config{File: filepath.Join(dir, "absent")}, []string{"does not exist"}},
		"missing grant":      {loaders.Config{Wasm: module, Allow: loaders.Allow{Files: map[string]string{"x": filepath.Join(dir, "absent")}}}, []string{"allow.files.x"}},
		"setting not in env": {loaders.Config{Command: programWasm(t), Settings: map[string]string{"a": "\x00"}}, []string{`setting "a"`}},
	}
	if runtime.GOOS != "windows" {
		script := func(name, body string) loaders.Config { return loaders.Config{Plugin: write(t, dir, name, body)} }
		cases["other platform"] = refusal{script("loader.exe", "MZ\x90\x00"), []string{"not built for " + runtime.GOOS}}
		cases["no interpreter"] = refusal{script("lost", "#!/absent/sh\n"), []string{"interpreter"}}
		babbler := func(what string) loaders.Config {
			return loaders.Config{Plugin: plugin, Env: map[string]string{"SEND_FIRST": what}}
		}
		cases["malformed message"] = refusal{babbler("nonsense"), []string{"malformed"}}
		cases["oversized message"] = refusal{babbler("too much"), []string{"larger than max"}}
		cases["not a loader"] = refusal{script("hello", "#!/bin/sh\necho hello\n"), []string{"sdk.Serve"}}
		cases["another's plugin"] = refusal{script("other", "#!/bin/sh\necho '1|5|unix|/absent|grpc|'\nread _\n"), []string{"version", "SDK"}}
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l, err := loaders.Open(within(t, patient), c.cfg, loaders.Options{CacheDir: testkit.CacheDir(t)})
			if err == nil {
				defer l.Close()
			}
			wantError(t, err, c.want...)
			if t.Log(err); strings.Contains(err.Error(), "\n") {
				t.Error("the error has more than one line")
			}
		})
	}
}

func TestValidateReadsOnlyTheText(t *testing.T) {
	grant := func(dsn string) loaders.Allow {
		return loaders.Allow{SQL: map[string]loaders.SQLGrant{"main": {DSN: dsn}}}
	}
	for _, cfg := range []loaders.Config{
		{File: "absent"},
		{Wasm: "absent", Allow: loaders.Allow{Files: map[string]string{"a": "absent"}, HTTP: []string{"https://a.test/"}}},
		{Plugin: "absent", Allow: grant("sqlite:absent.db")},
		{SQL: &loaders.SQL{DSN: "sqlite:absent.db", Query: "SELECT ?"}},
		{SQL: &loaders.SQL{DSN: "postgres://db.test/shop", Query: "SELECT $1"}},
	} {
		if err := cfg.Validate(); err != nil {
			t.Errorf("%+v: %v", cfg, err)
		}
	}
	const badDSN = "postgres://app:" + secret + "@db.test:port/shop"
	for want, cfg := range map[string]loaders.Config{
		"no kind":    {},
		"allow.http": {Wasm: "absent", Allow: loaders.Allow{HTTP: []string{"ftp://a.test/"}}},
		"allow.sql":  {Wasm: "absent", Allow: grant(badDSN)},
		"http.url":   {HTTP: &loaders.HTTP{URL: "https://a.test/{name}"}},
		"sql.dsn":    {SQL: &loaders.SQL{DSN: badDSN}},
	} {
		err := cfg.Validate()
		if wantError(t, err, want); strings.Contains(err.Error(), secret) {
			t.Errorf("the error shows a secret: %v", err)
		}
	}
}

func TestModuleAtTheSizeLimitIsRead(t *testing.T) {
	if _, err := loaders.Prepare(t.Context(), loaders.Config{Wasm: sized(t, "\x00asm", 64<<20)}, loaders.Options{}); err != nil {
		t.Error(err)
	}
}

func TestWhatWasCheckedIsWhatRuns(t *testing.T) {
	dir, code := t.TempDir(), read(t, conformerWasm(t))
	cfg := loaders.Config{Wasm: write(t, dir, "loader.wasm", code), SHA256: strings.ToUpper(digest(code))}
	r := openWith(t, func(ctx context.Context, cfg loaders.Config, o loaders.Options) (*loaders.Loader, error) {
		prepared, err := loaders.Prepare(ctx, cfg, o)
		if err != nil {
			return nil, err
		}
		write(t, dir, "loader.wasm", "something else")
		return prepared.Start(ctx)
	}, cfg, loaders.Options{})
	r.want(t, "key", "key")
}

func TestStockLoadersOpen(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, "a", "a")
	origin := httptest.NewServer(http.FileServer(http.Dir(dir)))
	defer origin.Close()
	for kind, cfg := range map[loaders.Kind]loaders.Config{
		loaders.KindFile: {File: dir},
		loaders.KindHTTP: {HTTP: &loaders.HTTP{URL: origin.URL + "/{key}"}},
		loaders.KindSQL: {SQL: &loaders.SQL{
			DSN: "sqlite:" + write(t, dir, "empty.db", ""), Query: "SELECT 'a' WHERE ? = 'a'", Format: "value",
		}},
	} {
		r := open(t, cfg, loaders.Options{})
		r.want(t, "a", "a")
		if err := r.fails(t, "b"); !errors.Is(err, cache.ErrNotFound) || r.Kind() != kind {
			t.Errorf("a %s loader says that it is %s, and of a missing key: %v", kind, r.Kind(), err)
		}
	}
}

func TestVersion(t *testing.T) {
	config := func(home string, change func(*loaders.Config)) loaders.Config {
		cfg := loaders.Config{
			Wasm:     write(t, home, "loader.wasm", "\x00asm one"),
			Settings: map[string]string{"a": "b", "c": "d"},
			Allow: loaders.Allow{
				HTTP:  []string{"https://a.test/", "https://b.test/"},
				Files: map[string]string{"assets": filepath.Join(home, "assets")},
				SQL: map[string]loaders.SQLGrant{
					"local": {DSN: "sqlite:" + filepath.Join(home, "shop.db")},
					"main":  {DSN: "postgres://app:old@db.test/shop"},
				},
			},
		}
		change(&cfg)
		cfg.Home = home
		return cfg
	}
	version := func(change func(*loaders.Config)) string {
		prepared, err := loaders.Prepare(t.Context(), config(t.TempDir(), change), loaders.Options{})
		if err != nil {
			t.Fatal(err)
		}
		return prepared.Version()
	}
	database := func(dsn string, write bool) func(*loaders.Config) {
		return func(c *loaders.Config) { c.Allow.SQL["main"] = loaders.SQLGrant{DSN: dsn, Write: write} }
	}
	stock := func(cfg loaders.Config) func(*loaders.Config) { return func(c *loaders.Config) { *c = cfg } }

	base := version(func(*loaders.Config) {})
	for name, change := range map[string]func(*loaders.Config){
		"place":    func(*loaders.Config) {},
		"order":    func(c *loaders.Config) { c.Allow.HTTP = []string{"https://b.test/", "https://a.test/"} },
		"ceiling":  func(c *loaders.Config) { c.Memory = 1 << 30 },
		"pin":      func(c *loaders.Config) { c.SHA256 = digest("\x00asm one") },
		"password": database("postgres://app:new@db.test/shop", false),
	} {
		if version(change) != base {
			t.Errorf("another %s changes the version", name)
		}
	}

	seen := map[string]string{base: "the base"}
	for name, change := range map[string]func(*loaders.Config){
		"code":       func(c *loaders.Config) { c.Wasm = write(t, t.TempDir(), "loader.wasm", "\x00asm two") },
		"kind":       func(c *loaders.Config) { c.Wasm, c.Command = "", c.Wasm },
		"setting":    func(c *loaders.Config) { c.Settings["c"] = "e" },
		"boundaries": func(c *loaders.Config) { c.Settings = map[string]string{"a": "b c:d"} },
		"env":        func(c *loaders.Config) { c.Env = map[string]string{"A": "b"} },
		"URL grant":  func(c *loaders.Config) { c.Allow.HTTP = c.Allow.HTTP[:1] },
		"folder":     func(c *loaders.Config) { c.Allow.Files["assets"] += "-v2" },
		"database":   database("postgres://app:old@db.test/other", false),
		"write":      database("postgres://app:old@db.test/shop", true),
		"file":       stock(loaders.Config{File: filepath.Dir(write(t, t.TempDir(), "v1/a", ""))}),
		"other file": stock(loaders.Config{File: filepath.Dir(write(t, t.TempDir(), "v2/a", ""))}),
		"namesake":   stock(loaders.Config{File: filepath.Dir(write(t, t.TempDir(), "v1/a", ""))}),
		"http":       stock(loaders.Config{HTTP: &loaders.HTTP{URL: "https://a.test/{key}"}}),
		"header":     stock(loaders.Config{HTTP: &loaders.HTTP{URL: "https://a.test/{key}", Headers: map[string]string{"Accept": "x"}}}),
		"sql":        stock(loaders.Config{SQL: &loaders.SQL{DSN: "postgres://db.test/a", Query: "SELECT $1"}}),
		"format":     stock(loaders.Config{SQL: &loaders.SQL{DSN: "postgres://db.test/a", Query: "SELECT $1", Format: "rows"}}),
	} {
		v := version(change)
		if other, ok := seen[v]; ok {
			t.Errorf("%s has the version of %s", name, other)
		}
		seen[v] = name
	}
}
