package config

import (
	"fmt"
	"strings"
	"testing"
)

// loaderWith is a config whose loader fields start on line 4.
func loaderWith(fields ...string) string {
	return "groups:\n  g:\n    loader:\n      " + strings.Join(fields, "\n      ") + "\n"
}

func TestMistakes(t *testing.T) {
	t.Setenv("EMPTY", "")
	for _, c := range []struct {
		text string
		line int
		want string
	}{
		{"# nothing\n", 0, "ringfill.yaml: the file is empty"},
		{"```yaml\n" + oneGroup + "```\n", 1, "from Markdown"},
		{"// note\n" + oneGroup, 1, "starts with #"},
		{"listen: 80\n", 1, "groups: is missing"},
		{"groups:\n", 1, "has no group"},
		{"groups:\n- a\n", 1, "not a list"},
		{"groups:\n  a b: {loader: {file: .}}\n", 2, "1 to 64 ASCII letters"},
		{"groups:\n  ..: {loader: {file: .}}\n", 2, "1 to 64 ASCII letters"},
		{"groups:\n  g:\n", 2, "groups.g.loader: is missing"},
		{"cluster:\n" + oneGroup, 1, "has no value"},
		{oneGroup + "---\n" + oneGroup, 3, "second YAML document"},
		{"\x7fELF\x02\x01", 1, "is this a text file?"},
		{"groups:\n\tg:\n\t\tloader: {file: .}\n", 2, "a tab indents"},
		{"groups:\n  g:\n  \tloader: {file: .}\n", 3, "a tab indents"},
		{"groups:\n  g:\n    ttl: 5s\n\tloader: {file: .}\n", 4, "a tab indents"},
		{"groups:\n  g:\n    ttl: 5s\n   loader: {file: .}\n", 4, "lines up"},
		{"groups:\n  g:\n    loader: {file: .\n", 3, "bracket"},
		{"groups:\n  g:\n    loader: {file: .}\n  h: {ttl:5s}\n", 4, "space after the colon"},
		{"groups:\n  g:\n    loader:\n      file:./public\n", 3, "colon and a space"},
		{groupWith("ttl: 1s\n    ttl: 2s"), 4, "groups.g.ttl: is set twice, first on line 3"},
		{groupWith("memroy: 1MiB"), 3, `ringfill.yaml:3: groups.g.memroy: unknown field; did you mean "memory"?`},
		{groupWith("negativeTTL: 1s"), 3, `"negative_ttl"`},
		{groupWith("max_memory: 1MiB"), 3, `"memory"`},
		{groupWith("colour: red"), 3, "the fields here are memory, eviction"},
		{groupWith("allow: {}"), 3, "belongs under groups.g.loader"},
		{groupWith("max_connections: 1"), 3, "belongs at the top level"},
		{groupWith("size: 1MiB"), 3, `did you mean "memory"`},
		{groupWith("ttl = 5m"), 3, "colon and a space"},
		{groupWith("ttl:5m"), 3, "colon and a space"},
		{groupWith("ttl: 5m\n      timeout: 1s"), 4, "line the two up"},
		{"groups:\n  loader: {file: .}\n", 2, "a group's name goes between"},
		{"groups:\ng:\n  loader: {file: .}\n", 2, "one level under groups"},
		{"tls: true\n", 1, "the fields here are cert, key"},
		{groupWith("ttl:"), 3, "has no value"},
		{groupWith("eviction: lfu"), 3, `"lfu" is not lru or adaptive`},
		{groupWith("example: ${RINGFILL_TEST_UNSET}"), 3, "RINGFILL_TEST_UNSET is not set"},
		{groupWith("example: ${EMPTY}"), 3, "EMPTY is empty"},
		{groupWith("example: $EMPTY"), 3, "needs braces"},
		{groupWith("example: ${EMPTY"), 3, "${NAME:-default}"},
		{groupWith("example: “a”"), 3, "curly quotes"},
		{groupWith("example: caf\xe9"), 3, "save the file as UTF-8"},
		{groupWith(`example: "C:\data"`), 3, "backslash"},
		{groupWith(`example: "a`), 3, "never closed"},
		{groupWith("write: through"), 3, "the file loader cannot store"},
		{loaderWith("settings: {}"), 3, "needs one of wasm"},
		{loaderWith("wasm: a", "http: https://a/{key}"), 5, "wasm already"},
		{loaderWith("file: a", "memory: 1GiB"), 5, "one level up"},
		{loaderWith("wasm: a", "env: {}"), 5, "does not apply to the wasm loader"},
		{loaderWith("command: a", "allow:", "  sql: {}"), 6, "does not apply to the command loader"},
		{loaderWith("wasm: a", "sha256: 9f86d0"), 5, "64 hex digits"},
		{loaderWith("wasm: a", "allow: {http: [example.com]}"), 5, "starts with https://"},
		{loaderWith("http: {url: 'https://a/'}"), 4, "{key} or {path}"},
		{loaderWith("http: {url: https://a/{id}}"), 4, "in quotes"},
		{loaderWith("http:", "  url: https://{key}.a/"), 5, "loader.http.url: the key may stand in the path"},
		{loaderWith("wasm: a", "allow:", "  http:", "  - https://a/", "  - https://b/?q"), 8, "allow.http: a grant ends with its path"},
		{loaderWith("wasm: a", "allow:", "  sql:", "    main: postgres://u:%zz@a/"), 7, "allow.sql.main: the DSN is not a valid URL"},
		{loaderWith("sql: {dsn: 'host=db', query: q}"), 4, "starts with postgres://"},
		{loaderWith("sql: {dsn: 'sqlite:a'}"), 4, "sql.query: is missing"},
		{loaderWith("sql: {dsn: 'sqlite:a', query: q}") + "    write: through\n", 5, "store statement"},
		{loaderWith("sql: {dsn: 'sqlite:a', query: q}") + "    known_keys: {}\n", 5, "keys statement"},
	} {
		wantError(t, c.text, c.line, c.want)
	}
}

func TestErrorsKeepSecrets(t *testing.T) {
	t.Setenv("SECRET", "hunter2")
	for _, text := range []string{
		"auth: {admin_token:hunter2}", "auth: {admin_token: a,hunter2}", "auth: hunter2", "auth:\n  admin_token:hunter2",
		"auth: {admin_token: *hunter2}", "auth: {admin_token: !hunter2 x}", "auth: {admin_token: @hunter2}",
		"auth: {admin_token: \"hunter2}", "auth: {admin_token: \"hunter2\\nx\"}", "auth: {admin_token: [hunter2]}",
		"auth: {admin_token: \"${hunter2\"}", "auth: {admin_token=hunter2: x}", "auth:\n  admin_token: |hunter2",
		"listen: ${SECRET}", "listen: 80\n  secret:hunter2",
		"cluster: {peers: ['http://u:hunter2@a']}",
		loaderWith("sql: {dsn: 'u:hunter2@tcp(db)/x', query: q}"), loaderWith("http: 'https://a/?key=hunter2'"),
		loaderWith("sql: {dsn: 'postgres://u:hunter2@a:port/', query: q}"), loaderWith("wasm: a", "allow: {http: ['https://a/hunter2?']}"),
	} {
		if _, err := Parse("ringfill.yaml", []byte(text)); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want an error without the secret", text, err)
		}
	}
}

func repeat(n int, format string) string {
	var out strings.Builder
	for i := range n {
		fmt.Fprintf(&out, format, i)
	}
	return out.String()
}

func TestJustUnderTheLimits(t *testing.T) {
	mustParse(t, oneGroup+"#"+strings.Repeat("x", maxFileBytes-len(oneGroup)-1))
	mustParse(t, loaderWith("wasm: a", "settings: {"+strings.Repeat("n", maxNameBytes)+": v}"))
	mustParse(t, loaderWith("wasm: a", "settings: {"+repeat(maxTokens/4-10, "n%d: v, ")+"}"))
	mustParse(t, clusterWith("peers: [127.0.0.1"+repeat(maxPeers-1, ", n%d")+"]"))
	mustParse(t, "groups:\n  a: &a {loader: {file: .}}\n"+repeat(1000, "  g%d: *a\n"))
	wantError(t, "a: "+strings.Repeat("[", maxDepth)+strings.Repeat("]", maxDepth), 1, "unknown field")
}

func TestPastTheLimits(t *testing.T) {
	laughs := "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 10; i++ {
		laughs += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 10))
	}
	var stairs strings.Builder
	for i := range 200 {
		stairs.WriteString(strings.Repeat(" ", i) + "a:\n")
	}
	for want, texts := range map[string][]string{
		"limit of 1 MiB":         {strings.Repeat("#", 20<<20)},
		"more than 50000 names":  {repeat(60_000, "n%d: v\n")},
		"16 levels deep":         {strings.Repeat("[", 40_000), strings.Repeat("- ", 40_000), stairs.String()},
		"more than 16 deep":      {"a: " + strings.Repeat("${RINGFILL_TEST_UNSET:-", 1000) + strings.Repeat("}", 1000)},
		"longer than 256":        {strings.Repeat("n", 100_000) + ": v"},
		"100000 values or 8 MiB": {laughs, "a: &a " + strings.Repeat("x", 100_000) + "\nb: [" + strings.Repeat("*a, ", 10_000) + "]"},
		"no &anchor":             {"a: &a [*a]"},
		"more than 1024":         {clusterWith("peers: " + repeat(10_000, "n%d "))},
	} {
		for _, text := range texts {
			if _, err := Parse("ringfill.yaml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%.40q: got %.200v, want %q", text, err, want)
			}
		}
	}
}
