package grants

import (
	"encoding/hex"
	"strings"
)

// maxDecodings is how many layers of percent-encoding HasDotSegment looks
// through. A path with more is taken to hide something.
const maxDecodings = 8

// HasDotSegment reports whether any server might find a "." or ".." segment in
// an escaped URL path. Servers differ: some decode %2F before they resolve dots,
// a chain of proxies decodes more than once, Windows takes a backslash for a
// slash and drops trailing spaces, servlet containers drop ";parameters", and C
// stops at a NUL. A path is safe only if it is safe under all those readings.
func HasDotSegment(escapedPath string) bool {
	path := escapedPath
	for layers := 0; ; layers++ {
		decoded := unescape(path)
		if decoded == path {
			break
		}
		if layers == maxDecodings {
			return true
		}
		path = decoded
	}
	for segment := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' || r == '\\' }) {
		if end := strings.IndexAny(segment, ";?#\x00"); end >= 0 {
			segment = segment[:end]
		}
		if segment = strings.Trim(segment, " \t\r\n"); segment == "." || segment == ".." {
			return true
		}
	}
	return false
}

// unescape decodes each well-formed %XX in s and, as lenient servers do, leaves
// any other percent sign alone.
func unescape(s string) string {
	if !strings.Contains(s, "%") {
		return s
	}
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if s[i] == '%' && i+2 < len(s) {
			if decoded, err := hex.AppendDecode(out, []byte(s[i+1:i+3])); err == nil {
				out, i = decoded, i+2
				continue
			}
		}
		out = append(out, s[i])
	}
	return string(out)
}
