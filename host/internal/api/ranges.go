package api

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"math"
	"net/http"

	"github.com/ringfill/ringfill/cache"
)

// maxRanges is how many ranges of one request are heeded.
const maxRanges = 16

// A span is the bytes of a value from start up to, but without, end.
type span struct{ start, end int }

func (s span) contentRange(size int) string {
	return fmt.Sprintf("bytes %d-%d/%d", s.start, s.end-1, size)
}

// parseRanges returns the spans that a Range field asks of a value of size bytes;
// none if it cannot be satisfied. As RFC 9110 allows, a field is not heeded if it
// is invalid, has another unit, has too many ranges, or asks for more bytes than
// the value has, and neither is any for an empty value.
func parseRanges(field []byte, size int) (spans []span, heeded bool) {
	unit, list, _ := bytes.Cut(field, []byte("="))
	if !bytes.EqualFold(unit, []byte("bytes")) || size == 0 {
		return nil, false
	}
	count, total := 0, 0
	for item := range bytes.SplitSeq(list, []byte(",")) {
		if item = bytes.Trim(item, " \t"); len(item) == 0 {
			continue
		}
		s, valid := parseRange(item, size)
		count++
		total += s.end - s.start
		if !valid || count > maxRanges || total > size {
			return nil, false
		}
		if s.start < s.end {
			spans = append(spans, s)
		}
	}
	return spans, count > 0
}

// parseRange returns an empty span for a range that lies outside the value.
func parseRange(item []byte, size int) (s span, valid bool) {
	from, to, dash := bytes.Cut(item, []byte("-"))
	first, hasFirst := parsePosition(from)
	last, hasLast := parsePosition(to)
	switch {
	case !dash:
		return span{}, false
	case len(from) == 0:
		return span{size - min(last, size), size}, hasLast
	case len(to) == 0:
		return span{min(first, size), size}, hasFirst
	case !hasFirst || !hasLast || last < first:
		return span{}, false
	}
	return span{min(first, size), min(last, size-1) + 1}, true
}

// parsePosition reads digits, and takes a number too large for the largest.
func parsePosition(digits []byte) (n int, valid bool) {
	for _, c := range digits {
		if c < '0' || c > '9' {
			return 0, false
		}
		if n >= math.MaxInt/10 {
			n = math.MaxInt
		} else {
			n = n*10 + int(c-'0')
		}
	}
	return n, len(digits) > 0
}

func (r *request) sendMultipart(v *cache.Result, tag *etag, spans []span) {
	boundary := rand.Text()
	var pieces [][]byte
	for _, s := range spans {
		head := fmt.Appendf(nil, "\r\n--%s\r\nContent-Type: %s\r\nContent-Range: %s\r\n\r\n",
			boundary, safeContentType(v.ContentType), s.contentRange(len(v.Data)))
		pieces = append(pieces, head, v.Data[s.start:s.end])
	}
	pieces = append(pieces, []byte("\r\n--"+boundary+"--\r\n"))
	var length int64
	for _, piece := range pieces {
		length += int64(len(piece))
	}

	r.beginValue(http.StatusPartialContent, v, tag)
	r.Field("Content-Type", "multipart/byteranges; boundary="+boundary)
	w := r.Stream(length)
	for _, piece := range pieces {
		if _, err := w.Write(piece); err != nil {
			return
		}
	}
}
