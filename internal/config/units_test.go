package config

import (
	"testing"
	"time"
)

// groupWith is a config whose line 3 is the given field of group g.
func groupWith(field string) string {
	return "groups:\n  g:\n    " + field + "\n    loader: {file: .}\n"
}

func TestSizes(t *testing.T) {
	for written, want := range map[string]int64{
		"256MiB": 256 << 20, "256 MiB": 256 << 20, "256Mi": 256 << 20, "256m": 256 << 20, "256\u00a0mib": 256 << 20,
		"256MB": 256e6, "256 mb": 256e6, "1g": 1 << 30, "1.5GiB": 3 << 29, "2048B": 2048, "1KiB": 1024, "1TiB": 1 << 40,
	} {
		wantEqual(t, written, mustParse(t, groupWith("memory: "+written)).Groups["g"].Memory, want)
	}
	for written, want := range map[string]string{
		"256": "has no unit", "0": "has no unit", "1,5GiB": "not a size", "-1MiB": "not a size", "1MiB2": "not a size",
		"lots": "not a size", "1023B": "between 1KiB and 1TiB", "99999999999999999999999TiB": "between 1KiB and 1TiB",
	} {
		wantError(t, groupWith("memory: "+written), 3, want)
	}
}

func TestDurations(t *testing.T) {
	for written, want := range map[string]time.Duration{
		"1d": 24 * time.Hour, "1w": 168 * time.Hour, "1h30m": 90 * time.Minute, "1h 30m": 90 * time.Minute,
		"5 min": 5 * time.Minute, "2 Days": 48 * time.Hour, "0.5s": 500 * time.Millisecond, "3650d": maxDuration, "Never": 0,
	} {
		wantEqual(t, written, mustParse(t, groupWith("ttl: "+written)).Groups["g"].TTL, want)
	}
	wantEqual(t, "bare zero", mustParse(t, groupWith("negative_ttl: 0")).Groups["g"].NegativeTTL, 0)
	for field, want := range map[string]string{
		"ttl: 300": "has no unit", "ttl: 0s": "write never", "ttl: 1M": "minutes or months", "ttl: -5s": "not a duration",
		"ttl: 1h30": "not a duration", "ttl: 3651d": "maximum", "ttl: forever": "write never", `ttl: ""`: "not a duration",
		"timeout: never": "not a duration", "timeout: 0": "minimum of 1ms",
	} {
		wantError(t, groupWith(field), 3, want)
	}
}

func TestNumbers(t *testing.T) {
	wantEqual(t, "percent", mustParse(t, groupWith("ttl_jitter: 25%")).Groups["g"].TTLJitter, 0.25)
	wantEqual(t, "not octal", mustParse(t, groupWith("max_loads: 010")).Groups["g"].MaxLoads, 10)
	for _, field := range []string{"ttl_jitter: 10", "ttl_jitter: 1", "ttl_jitter: NaN", "ttl_jitter: -0.1"} {
		wantError(t, groupWith(field), 3, "0.1 or 10%")
	}
	for _, field := range []string{"max_loads: 0", "max_loads: 1.024", "max_loads: 65537"} {
		wantError(t, groupWith(field), 3, "from 1 to 65536")
	}
}

func TestListenAddress(t *testing.T) {
	for written, want := range map[string]string{
		"8080": "127.0.0.1:8080", ":80": ":80", `"*:80"`: ":80", "LocalHost:0": "localhost:0", `"[::0:1]:80"`: "[::1]:80", "[::1]:80": "[::1]:80",
	} {
		wantEqual(t, written, mustParse(t, "listen: "+written+"\n"+oneGroup).Listen, want)
	}
	for written, want := range map[string]string{
		"localhost": "no port", "http://localhost:80": "is a URL", "localhost:65536": "0 to 65535", "127.0.1:80": "not an address",
	} {
		wantError(t, "listen: "+written+"\n"+oneGroup, 1, want)
	}
}
