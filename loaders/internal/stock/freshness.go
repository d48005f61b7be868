package stock

import (
	"errors"
	"iter"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// freshness reads how long a shared cache may keep a response, by RFC 9111. A
// zero ttl means that the origin does not say. A response that would need
// revalidating is not stored, since a load cannot be conditional.
func freshness(header http.Header, now time.Time) (ttl time.Duration, noStore bool) {
	ages := make(map[string]time.Duration, 2)
	for name, value := range directives(strings.Join(header["Cache-Control"], ",")) {
		switch name {
		case "no-store":
			return 0, true
		case "private", "no-cache":
			// With a value they concern only the headers that it names.
			if value == "" {
				return 0, true
			}
		case "s-maxage", "max-age":
			if _, repeated := ages[name]; !repeated {
				ages[name] = seconds(value)
			}
		}
	}
	ttl, ok := ages["s-maxage"]
	if !ok {
		ttl, ok = ages["max-age"]
	}
	if !ok {
		if header["Expires"] == nil {
			return 0, false
		}
		if date, err := http.ParseTime(header.Get("Date")); err == nil {
			now = date // the origin's clock, like Expires
		}
		if expires, err := http.ParseTime(header.Get("Expires")); err == nil && expires.After(now) {
			ttl = min(expires.Sub(now), maxSeconds*time.Second)
		}
	}
	age, _, _ := strings.Cut(header.Get("Age"), ",")
	if ttl -= seconds(age); ttl <= 0 {
		return 0, true
	}
	return ttl, false
}

// maxSeconds is what RFC 9111 has a cache take for any larger number.
const maxSeconds = 1 << 31

// seconds reads a count of seconds. One that is malformed is zero.
func seconds(s string) time.Duration {
	n, err := strconv.ParseUint(strings.TrimSpace(s), 10, 64)
	if err != nil && !errors.Is(err, strconv.ErrRange) {
		return 0
	}
	return time.Duration(min(n, maxSeconds)) * time.Second
}

// directives yields the lower-case names and unquoted values of a Cache-Control
// header.
func directives(header string) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		start, quoted := 0, false
		for i := 0; i <= len(header); i++ {
			switch {
			case i == len(header) || header[i] == ',' && !quoted:
				name, value, _ := strings.Cut(header[start:i], "=")
				if !yield(strings.ToLower(strings.TrimSpace(name)), strings.Trim(value, "\" \t")) {
					return
				}
				start = i + 1
			case header[i] == '"':
				quoted = !quoted
			case header[i] == '\\' && quoted && i+1 < len(header):
				i++
			}
		}
	}
}
