package grants

import (
	"context"
	"fmt"
	"net/http"
	"net/url"

	"golang.org/x/net/http/httpguts"

	"github.com/ringfill/ringfill/cache"
)

// HostsHeader reports whether a header is the host's to set, because it routes
// or frames the request or concerns a single connection.
func HostsHeader(name string) bool {
	switch http.CanonicalHeaderKey(name) {
	case "Host", "Connection", "Keep-Alive", "Proxy-Connection", "Proxy-Authorization", "Te", "Trailer",
		"Transfer-Encoding", "Upgrade", "Http2-Settings", "Content-Length", "Expect":
		return true
	}
	return false
}

// CheckHeader reports whether a header can be sent. Its error never holds the value.
func CheckHeader(name, value string) error {
	if !isToken(name) {
		return fmt.Errorf("%q is not a header name", shorten(name, maxQuoted))
	}
	if !httpguts.ValidHeaderFieldValue(value) {
		return fmt.Errorf("header %s holds a line break or another control character", shorten(name, maxQuoted))
	}
	return nil
}

func isToken(s string) bool { return httpguts.ValidHeaderFieldName(s) }

// requestHeader returns what is sent for the headers that a loader gave and the
// user in its URL.
func requestHeader(ctx context.Context, given map[string][]string, user *url.Userinfo) (http.Header, error) {
	header := make(http.Header, len(given)+2)
	size := 0
	for name, values := range given {
		for _, value := range values {
			if size += len(name) + len(value) + len(": \r\n"); size > maxHeader {
				return nil, fmt.Errorf("the request's headers are over the limit of %d bytes", maxHeader)
			}
			if err := CheckHeader(name, value); err != nil {
				return nil, err
			}
			if !HostsHeader(name) {
				header.Add(name, value)
			}
		}
	}
	if user != nil && header["Authorization"] == nil {
		password, _ := user.Password()
		(&http.Request{Header: header}).SetBasicAuth(user.Username(), password)
	}
	if header["User-Agent"] == nil {
		header.Set("User-Agent", "ringfill")
	}
	if parent := cache.Traceparent(ctx); parent != "" && header["Traceparent"] == nil && httpguts.ValidHeaderFieldValue(parent) {
		header.Set("Traceparent", parent)
	}
	return header, nil
}

// withoutCredentials returns the headers that may follow a redirect to another
// origin. Any header can carry a key, so it keeps only those known not to.
func withoutCredentials(header http.Header) http.Header {
	kept := make(http.Header)
	for name, values := range header {
		switch name {
		case "Accept", "Accept-Encoding", "Accept-Language", "Content-Encoding", "Content-Type", "Range",
			"Traceparent", "User-Agent":
			kept[name] = values
		}
	}
	return kept
}
