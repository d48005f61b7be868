package config

import (
	"regexp"
	"strings"
)

// People write values that YAML would cut apart inside {...} or [...]. While
// the text is parsed, each syntax character of such a value is replaced by a
// stand-in: a Unicode noncharacter, which decodeText keeps out of the file.
const (
	syntaxChars  = "{}[],:# "
	firstStandIn = '\uFDD0'
)

var wholeWords = regexp.MustCompile(strings.Join([]string{
	`\{(key|path)\}`,         // the placeholder in a URL
	`\[[[:xdigit:]:.]*\]:\d`, // an IPv6 address with its port
	// The colon before a port is plain YAML, but the parser takes it for the end
	// of a name in {join: [host:7946]}.
	`[\w\x{FDD1}]:\d`, // FDD1 stands in for the } of ${HOST}:7946
}, "|"))

func isStandIn(r rune) bool { return r >= firstStandIn && r < firstStandIn+rune(len(syntaxChars)) }

// hideSyntax puts stand-ins into ${...} references and into wholeWords.
func hideSyntax(text string) string {
	var out strings.Builder
	for text != "" {
		before, ref, after, closed := cutReference(text)
		if closed {
			ref = withStandIns(ref)
		}
		out.WriteString(before)
		out.WriteString(ref)
		text = after
	}
	return wholeWords.ReplaceAllStringFunc(out.String(), withStandIns)
}

func withStandIns(text string) string {
	return strings.Map(func(r rune) rune {
		if i := strings.IndexRune(syntaxChars, r); i >= 0 {
			return firstStandIn + rune(i)
		}
		return r
	}, text)
}

func revealSyntax(text string) string {
	return strings.Map(func(r rune) rune {
		if isStandIn(r) {
			return rune(syntaxChars[r-firstStandIn])
		}
		return r
	}, text)
}
