package sdk

import (
	"context"
	"strings"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// Request is an HTTP request for Fetch.
type Request struct {
	Method string // GET if empty
	URL    string
	Header Header
	Body   []byte
}

// Response is an origin's answer, read whole.
type Response struct {
	Status int
	Header Header
	Body   []byte
}

// Header holds HTTP header fields. It converts to and from net/http's Header.
type Header map[string][]string

// Get returns the first value of the named field, in whatever case its name
// is written, or "" if there is none.
func (h Header) Get(name string) string {
	if values := h[name]; len(values) > 0 {
		return values[0]
	}
	for n, values := range h {
		if len(values) > 0 && strings.EqualFold(n, name) {
			return values[0]
		}
	}
	return ""
}

// Fetch makes an HTTP request through the host. The URL, and each redirect
// from it, must be covered by allow.http. A status such as 404 or 500 is a
// Response, not an error.
func Fetch(ctx context.Context, req Request) (Response, error) {
	res, err := hostcall.From(ctx).Fetch(ctx, hostcall.Request{
		Method: req.Method, URL: req.URL, Header: req.Header, Body: req.Body,
	})
	return Response{Status: res.Status, Header: res.Header, Body: res.Body}, err
}

// ReadFile returns the contents of a file in the folder that allow.files
// grants under the given name. The file's name is slash-separated and cannot
// leave the folder. The error for a missing file matches [io/fs.ErrNotExist].
func ReadFile(ctx context.Context, grant, name string) ([]byte, error) {
	return hostcall.From(ctx).ReadFile(ctx, grant, name)
}

// Setting returns an entry of the loader's settings, or "" if there is none.
func Setting(ctx context.Context, name string) string {
	return hostcall.From(ctx).Setting(name)
}
