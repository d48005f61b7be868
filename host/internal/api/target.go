package api

import (
	"bytes"
	"errors"
	"fmt"
)

// A target is a request's target, split but neither decoded nor cleaned.
type target struct {
	host, path []byte
	query      []byte // nil if there is no "?"
}

// splitTarget takes the origin form, and the absolute form, whose authority
// overrides the Host field.
func splitTarget(raw, host []byte) target {
	t := target{host: host, path: raw}
	if i := bytes.IndexByte(raw, '?'); i >= 0 {
		t.path, t.query = raw[:i], raw[i+1:]
	}
	if len(t.path) > 0 && t.path[0] == '/' {
		return t
	}
	if _, rest, ok := bytes.Cut(t.path, []byte("://")); ok {
		t.host, t.path = rest, []byte("/")
		if i := bytes.IndexByte(rest, '/'); i >= 0 {
			t.host, t.path = rest[:i], rest[i:]
		}
	}
	return t
}

// decodeKey appends to dst the key that the path or else the query gives, and
// returns the ttl parameter if that is allowed and present.
func decodeKey(dst, inPath, query []byte, takesTTL bool) (key, ttl []byte, err error) {
	key, err = unescape(dst, inPath, '+')
	if err != nil || query == nil {
		return key, nil, err
	}
	hasKey := len(inPath) > 0
	for parameter := range bytes.SplitSeq(query, []byte("&")) {
		name, value, _ := bytes.Cut(parameter, []byte("="))
		switch {
		case string(name) == "key" && !hasKey:
			hasKey = true
			key, err = unescape(dst, value, ' ')
		case string(name) == "ttl" && takesTTL && ttl == nil:
			ttl, err = unescape([]byte{}, value, '+')
		default:
			err = fmt.Errorf("unexpected query parameter %.64q; if the ? is part of the key, write it as %%3F", name)
		}
		if err != nil {
			break
		}
	}
	return key, ttl, err
}

// unescape appends s to dst, percent-decoded, with plus in place of each "+".
func unescape(dst, s []byte, plus byte) ([]byte, error) {
	for i := 0; i < len(s); i++ {
		c := s[i]
		switch c {
		case '+':
			c = plus
		case '%':
			if i+2 >= len(s) || hexValue(s[i+1]) < 0 || hexValue(s[i+2]) < 0 {
				return dst, errors.New("a % is not followed by two hex digits; if it is part of the key, write it as %25")
			}
			c = byte(hexValue(s[i+1])<<4 | hexValue(s[i+2]))
			i += 2
		}
		dst = append(dst, c)
	}
	return dst, nil
}

// hexValue returns -1 for what is not a hex digit.
func hexValue(c byte) int {
	switch lower := c | 0x20; {
	case '0' <= c && c <= '9':
		return int(c - '0')
	case 'a' <= lower && lower <= 'f':
		return int(lower-'a') + 10
	}
	return -1
}
