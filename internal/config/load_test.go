package config

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/ringfill/ringfill/loaders"
)

const oneGroup = "groups: {g: {loader: {file: .}}}\n"

func mustParse(t testing.TB, text string) *Config {
	t.Helper()
	cfg, err := Parse("ringfill.yaml", []byte(text))
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, text)
	}
	return cfg
}

// wantError checks that text is refused on the given line, with one line of
// text that holds want.
func wantError(t *testing.T, text string, line int, want string) {
	t.Helper()
	_, err := Parse("ringfill.yaml", []byte(text))
	mistake, ok := errors.AsType[*Error](err)
	if !ok {
		t.Errorf("got %v, want an *Error with %q in:\n%.300s", err, want, text)
		return
	}
	if mistake.Line != line || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
		t.Errorf("got %.300v\nwant line %d and %q in:\n%.300s", err, line, want, text)
	}
}

func wantEqual[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func setFullEnv(t testing.TB) {
	t.Setenv("READ", "r")
	t.Setenv("ADMIN", "a\n")
	t.Setenv("DATABASE_URL", "postgres://u:p@db/shop")
}

func fullText(t testing.TB) string {
	t.Helper()
	setFullEnv(t)
	data, err := os.ReadFile("testdata/full.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestEveryField(t *testing.T) {
	setFullEnv(t)
	got, err := Load("testdata/full.yaml")
	if err != nil {
		t.Fatal(err)
	}
	dir, err := filepath.Abs("testdata")
	if err != nil {
		t.Fatal(err)
	}
	in := func(name string) string { return filepath.Join(dir, name) }
	with := func(l loaders.Config) Group {
		g := defaultGroup()
		g.Loader = l
		g.Loader.Home = dir
		return g
	}
	wantEqual(t, "config", got, &Config{
		Path: in("full.yaml"), Listen: "0.0.0.0:8443", TLS: &TLS{in("cert.pem"), in("key.pem")},
		Auth: Auth{"r", "a"}, Log: Log{"debug", "json"}, MaxConnections: 500, ReadTokenVariable: "READ",
		Cluster: &Cluster{
			Listen: "127.0.0.1:9080", Advertise: "https://127.0.0.1:9080",
			Peers:  []string{"https://127.0.0.1:9080", "https://127.0.0.1:9081"},
			Secret: "fallback", TLS: &PeerTLS{in("peer.pem"), in("peer-key.pem"), in("ca.pem")},
			Weight: 2, Protocol: "ringfill", HandoffTimeout: 3 * time.Second,
		},
		Groups: map[string]Group{
			"users": {
				Memory: 128 << 20, Eviction: "adaptive", TTLJitter: 0.25, NegativeTTL: time.Second,
				StaleWhileRevalidate: time.Minute, StaleIfError: time.Hour, HotTTL: 10 * time.Second,
				Timeout: 1500 * time.Millisecond, MaxValue: 1 << 20, MaxLoads: 64, Write: "through",
				KnownKeys: &KnownKeys{time.Minute}, Example: "zoë",
				Loader: loaders.Config{
					Home: dir, Wasm: in("users.wasm"), SHA256: strings.Repeat("0123456789abcdef", 4), Memory: 32 << 20,
					Settings: map[string]string{"api": "https://api.example.com/v1/users/"},
					Allow: loaders.Allow{
						HTTP:  []string{"https://api.example.com/v1/"},
						Files: map[string]string{"assets": in("assets")},
						SQL: map[string]loaders.SQLGrant{
							"main":  {DSN: "postgres://u:p@db/shop"},
							"audit": {DSN: "sqlite:" + in("audit.db") + "?cache=private", Write: true},
						},
					},
				},
			},
			"native": with(loaders.Config{Plugin: in("native"), Env: map[string]string{"REGION": "eu"}}),
			"pages":  with(loaders.Config{File: in("public")}),
			"rates": with(loaders.Config{HTTP: &loaders.HTTP{
				URL: "https://api.example.com/rates/{key}", Headers: map[string]string{"Authorization": "Bearer r"},
			}}),
			"orders": with(loaders.Config{SQL: &loaders.SQL{
				DSN: "sqlite:" + in("shop.db"), Query: "SELECT * FROM orders\nWHERE id = $1\n", Format: "row",
			}}),
		},
	})
}

func TestDefaults(t *testing.T) {
	cfg := mustParse(t, oneGroup)
	wantEqual(t, "config", cfg, &Config{
		Path: cfg.Path, Listen: "127.0.0.1:8080", Log: Log{"info", "text"}, MaxConnections: 16384,
		Groups: map[string]Group{"g": {
			Memory: 64 << 20, Eviction: "lru", TTL: 5 * time.Minute, TTLJitter: 0.1, NegativeTTL: 5 * time.Second,
			HotTTL: 30 * time.Second, Timeout: 5 * time.Second, MaxValue: 16 << 20, MaxLoads: 1024, Write: "cache",
			Loader: loaders.Config{File: filepath.Dir(cfg.Path), Home: filepath.Dir(cfg.Path)},
		}},
	})
}

func TestAnchorsShareSettings(t *testing.T) {
	groups := mustParse(t, `
groups:
  a: &base
    ttl: &short 1s
    memory: 1MiB
    loader: {wasm: a, settings: {x: "1"}}
  b:
    ttl: 2s
    <<: *base
    hot_ttl: *short
`).Groups
	want := groups["a"]
	want.TTL, want.HotTTL = 2*time.Second, time.Second
	wantEqual(t, "b", groups["b"], want)
}

func TestSettingsStayAsWritten(t *testing.T) {
	cfg := mustParse(t, `groups: {g: {loader: {wasm: a, settings: {a: 007, b: no, c: 1.10, d: 0x1F, e: 1_000, f: True, g: "", h: !!str 5, 10: " x "}}}}`)
	wantEqual(t, "settings", cfg.Groups["g"].Loader.Settings, map[string]string{
		"a": "007", "b": "no", "c": "1.10", "d": "0x1F", "e": "1_000", "f": "True", "g": "", "h": "5", "10": " x ",
	})
}

func TestUnreadableFile(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "near.yml"), []byte(oneGroup), 0o600); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{"absent.yaml": "ringfill new", "near.yaml": "near.yml?", ".": "is a folder"} {
		_, err := Load(filepath.Join(dir, name))
		if _, ok := errors.AsType[*Error](err); !ok || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an *Error with %q", name, err, want)
		}
	}
}
