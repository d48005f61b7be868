package config

import (
	"bytes"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// decodeText returns data as UTF-8 with "\n" line ends. Bytes of a legacy code
// page become U+FFFD, which does no harm in a comment and is refused in a value.
func decodeText(data []byte) (string, error) {
	data, err := detectEncoding(data).NewDecoder().Bytes(data)
	if err != nil {
		return "", err
	}
	// A byte-order mark also turns up twice, or inside files joined with cat.
	// DOS tools end a file with Ctrl-Z.
	text := strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\uFEFF", "").Replace(string(data))
	text = strings.TrimSuffix(text, "\x1a")

	for i, r := range text {
		if r < ' ' && r != '\n' && r != '\t' || isStandIn(r) {
			return "", lineError(1+strings.Count(text[:i], "\n"), "control character %U; is this a text file?", r)
		}
	}
	return tidyLines(text), nil
}

// detectEncoding goes by the byte-order mark or else, as section 5.2 of the
// YAML specification does, by the zero bytes of the first character.
func detectEncoding(data []byte) encoding.Encoding {
	has := func(at int, want string) bool {
		return len(data) > at && bytes.HasPrefix(data[at:], []byte(want))
	}
	switch {
	case has(0, "\x00\x00\xFE\xFF"), has(0, "\x00\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case has(0, "\xFF\xFE\x00\x00"), has(1, "\x00\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case has(0, "\xFE\xFF"), has(0, "\x00"):
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	case has(0, "\xFF\xFE"), has(1, "\x00"):
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	}
	return utf16.UTF8
}

var noBreakSeparator = regexp.MustCompile(`^([\w.-]+:|-)\x{A0}+`)

// tidyLines turns white space that nobody can see into the kind that the
// parser takes: no-break spaces before and after a name, which come with text
// copied from a web page, and tabs where they cannot be block indentation.
func tidyLines(text string) string {
	isJSON := strings.HasPrefix(strings.TrimSpace(text), "{")
	var out strings.Builder
	for line := range strings.SplitSeq(text, "\n") {
		rest := strings.TrimLeftFunc(line, unicode.IsSpace)
		indent := line[:len(line)-len(rest)]
		keepTabs := !isJSON && rest != "" && rest[0] != '#'
		for _, r := range indent {
			if r == '\t' && keepTabs {
				out.WriteByte('\t')
			} else {
				out.WriteByte(' ')
			}
		}
		out.WriteString(noBreakSeparator.ReplaceAllString(rest, "$1 "))
		out.WriteByte('\n')
	}
	return out.String()
}

// textMistake names what a word processor or a legacy encoding did to a name
// or an unquoted value, or returns "".
func textMistake(text string, quoted bool) string {
	if strings.ContainsRune(text, utf8.RuneError) {
		return "this line is not valid UTF-8; save the file as UTF-8"
	}
	if first, _ := utf8.DecodeRuneInString(text); !quoted && strings.ContainsRune("“”„‘’", first) {
		return `curly quotes do not quote in YAML; use " or '`
	}
	return ""
}
