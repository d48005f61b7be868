package config

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestFilesAsPeopleSaveThem(t *testing.T) {
	text := fullText(t)
	encode := func(e encoding.Encoding) string {
		out, err := e.NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
		if err != nil {
			t.Fatal(err)
		}
		return out
	}
	want := mustParse(t, text)
	for name, saved := range map[string]string{
		"BOM":                  encode(unicode.UTF8BOM),
		"UTF-16LE":             encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":             encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE without BOM": encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-16BE without BOM": encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32":               encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"CR":                   strings.ReplaceAll(text, "\n", "\r"),
		"Latin-1 comment":      "# caf\xe9\n" + text,
		"Ctrl-Z":               text + "\x1a",
		"document marks":       "%YAML 1.2\n---\n" + text + "...\n",
		"closing ---":          "---\n" + text + "---\n",
		"no-break indentation": strings.ReplaceAll(text, "\n  ", "\n\u00a0\u00a0"),
		"no-break after colon": strings.ReplaceAll(text, "ttl: ", "ttl:\u00a0"),
		"tabs in blank lines":  strings.ReplaceAll(text, "\n\n", "\n\t\n\t# comment\n"),
		"tab after a colon":    strings.ReplaceAll(text, "ttl: ", "ttl:\t"),
		"trailing blanks":      strings.ReplaceAll(text, "MiB\n", "MiB \t\n"),
	} {
		t.Run(name, func(t *testing.T) { wantEqual(t, "config", mustParse(t, saved), want) })
	}
}

func TestJSON(t *testing.T) {
	text := fullText(t)
	doc := plainDocument(t, text)
	for _, indent := range []string{"", "  ", "\t"} {
		saved, err := json.MarshalIndent(doc, "", indent)
		if indent == "" {
			saved, err = json.Marshal(doc)
		}
		if err != nil {
			t.Fatal(err)
		}
		wantEqual(t, "config", mustParse(t, string(saved)), mustParse(t, text))
	}
}

// plainDocument reads the full config as any YAML tool would.
func plainDocument(t *testing.T, text string) any {
	t.Helper()
	var doc any
	if err := yaml.Unmarshal([]byte(strings.ReplaceAll(text, "${ADMIN}", `"${ADMIN}"`)), &doc); err != nil {
		t.Fatal(err)
	}
	return doc
}

func TestTabsInsideValuesAreKept(t *testing.T) {
	cfg := mustParse(t, "groups:\n  g:\n    loader:\n      sql:\n        dsn: sqlite:a\n        query: |\n          SELECT 1\n          \tFROM t\n")
	wantEqual(t, "query", cfg.Groups["g"].Loader.SQL.Query, "SELECT 1\n\tFROM t\n")
}

func TestPlaceholderNeedsNoQuotes(t *testing.T) {
	cfg := mustParse(t, "groups: {g: {loader: {http: {url: http://a:81/{key}.json}}}}")
	wantEqual(t, "url", cfg.Groups["g"].Loader.HTTP.URL, "http://a:81/{key}.json")
}

func TestVariables(t *testing.T) {
	t.Setenv("PLAIN", "v")
	t.Setenv("EMPTY", "")
	t.Setenv("ODD", "a: b, {c} #d\n${PLAIN}")
	for written, want := range map[string]string{
		"${PLAIN}":                       "v",
		"x${PLAIN}/${PLAIN}":             "xv/v",
		"'${PLAIN}'":                     "v",
		"${ODD}":                         "a: b, {c} #d\n${PLAIN}",
		"${PLAIN:-d}":                    "v",
		"${EMPTY:-d}":                    "d",
		"${EMPTY:-}":                     "",
		"${EMPTY:-http://h/{key}?a,[b]}": "http://h/{key}?a,[b]",
		"${EMPTY:-a: b #c}":              "a: b #c",
		"${EMPTY:-${PLAIN}}":             "v",
		"$${PLAIN}":                      "${PLAIN}",
		"pa$$word$1":                     "pa$$word$1",
	} {
		for _, layout := range []string{"groups: {g: {example: @, loader: {file: .}}}", "groups:\n g:\n  example: @ # ${UNSET}\n  loader: {file: .}"} {
			wantEqual(t, written, mustParse(t, strings.Replace(layout, "@", written, 1)).Groups["g"].Example, want)
		}
	}
}
