// Package sdkhttp sends net/http requests through [sdk.Fetch], so that an
// existing API client works in a wasm loader, which has no sockets.
//
// Requests are checked against allow.http like any Fetch. Bodies are held whole
// in memory, and the host follows redirects itself, so a client's CheckRedirect
// and cookie jar see only the final response.
//
// Importing net/http makes a module about three times as large and as slow to
// compile. Call sdk.Fetch directly where no library demands an http.Client.
package sdkhttp

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/ringfill/ringfill/sdk"
)

// Client returns a client for one load, given the context that Load, Store or
// ListKeys was called with. Its requests need no context of their own.
func Client(ctx context.Context) *http.Client {
	return &http.Client{Transport: bound{ctx}}
}

type bound struct {
	load context.Context
}

func (b bound) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancel(b.load)
	defer cancel()
	defer context.AfterFunc(req.Context(), cancel)()
	res, err := roundTrip(ctx, req)
	if err != nil && req.Context().Err() != nil {
		err = fmt.Errorf("%w: %w", req.Context().Err(), err)
	}
	return res, err
}

// Transport is for a client that outlives a load and is shared between loads.
// Each request must carry its load's context, as [http.NewRequestWithContext]
// arranges. The zero value is ready to use.
type Transport struct{}

// RoundTrip implements [http.RoundTripper].
func (Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	return roundTrip(req.Context(), req)
}

func roundTrip(ctx context.Context, req *http.Request) (*http.Response, error) {
	var body []byte
	if req.Body != nil {
		defer req.Body.Close()
		var err error
		if body, err = io.ReadAll(req.Body); err != nil {
			return nil, fmt.Errorf("read the request's body: %w", err)
		}
	}
	if err := req.Context().Err(); err != nil {
		return nil, err
	}
	res, err := sdk.Fetch(ctx, sdk.Request{Method: req.Method, URL: req.URL.String(), Header: sdk.Header(req.Header), Body: body})
	if err != nil {
		return nil, err
	}
	if res.Header == nil {
		res.Header = sdk.Header{}
	}
	length := int64(len(res.Body))
	if req.Method == http.MethodHead {
		if _, err := fmt.Sscan(res.Header.Get("Content-Length"), &length); err != nil {
			length = -1
		}
	}
	return &http.Response{
		Status:        fmt.Sprintf("%d %s", res.Status, http.StatusText(res.Status)),
		StatusCode:    res.Status,
		Proto:         "HTTP/1.1",
		ProtoMajor:    1,
		ProtoMinor:    1,
		Header:        http.Header(res.Header),
		Body:          io.NopCloser(bytes.NewReader(res.Body)),
		ContentLength: length,
		Request:       req,
	}, nil
}
