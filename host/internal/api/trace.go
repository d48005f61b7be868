package api

import (
	"bytes"
	"strings"
)

// validTraceparent returns the W3C traceparent field to pass on, or "" if field
// is not one. A later version is cut down to the parts that version 00 has.
func validTraceparent(field []byte) string {
	const shape = "xx-xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx-xxxxxxxxxxxxxxxx-xx"
	if len(field) < len(shape) {
		return ""
	}
	for i, c := range field[:len(shape)] {
		if shape[i] == '-' && c != '-' || shape[i] == 'x' && !strings.ContainsRune("0123456789abcdef", rune(c)) {
			return ""
		}
	}
	version, trace, parent, rest := string(field[:2]), field[3:35], field[36:52], field[len(shape):]
	if version == "ff" || len(bytes.Trim(trace, "0")) == 0 || len(bytes.Trim(parent, "0")) == 0 {
		return ""
	}
	if len(rest) > 0 && (version == "00" || rest[0] != '-') {
		return ""
	}
	return "00" + string(field[2:len(shape)])
}
