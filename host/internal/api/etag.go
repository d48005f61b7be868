package api

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
)

// An etag is a strong entity tag: 16 hex digits in quotes.
type etag [18]byte

func newETag(hash uint64) etag {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], hash)
	tag := etag{0: '"', 17: '"'}
	hex.Encode(tag[1:17], raw[:])
	return tag
}

// A comparison is one of the two of RFC 9110, section 8.8.3.2.
type comparison bool

const (
	strongly comparison = false
	weakly   comparison = true
)

// listedIn reports whether list, the value of If-Match or If-None-Match, covers t.
// Other tags may hold commas, but no quotes, so no piece of one can pass for t.
func (t *etag) listedIn(list []byte, how comparison) bool {
	if string(list) == "*" {
		return true
	}
	for item := range bytes.SplitSeq(list, []byte(",")) {
		item, weak := bytes.CutPrefix(bytes.Trim(item, " \t"), []byte("W/"))
		if string(item) == string(t[:]) && (!weak || how == weakly) {
			return true
		}
	}
	return false
}
