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
// revalidating is not stored, since a load cannot be conditional. The whole
// seconds that the exchange took count towards its age.
func freshness(header http.Header, now time.Time, took time.Duration) (ttl time.Duration, noStore bool) {
	for field := range directives(header["Vary"]) {
		if field == "*" { // it matches no later request
			return 0, true
		}
	}
	ages := make(map[string]time.Duration, 2)
	for name, value := range directives(header["Cache-Control"]) {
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
	if ttl -= seconds(age) + took.Truncate(time.Second); ttl <= 0 {
		return 0, true
	}
	return ttl, false
}

// mustRevalidate reports whether the origin forbids serving a response stale.
// RFC 9111 reads that into s-maxage too, but origins send s-maxage only to set a
// life, and the group's settings are then left to decide.
func mustRevalidate(header http.Header) bool {
	for name := range directives(header["Cache-Control"]) {
		if name == "must-revalidate" || name == "proxy-revalidate" {
			return true
		}
	}
	return false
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

// directives yields the lower-case names and unquoted values in the lines of a
// list such as Cache-Control.
func directives(lines []string) iter.Seq2[string, string] {
	header := strings.Join(lines, ",")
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
