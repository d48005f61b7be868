package sdktest

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"

	"github.com/ringfill/ringfill/internal/hostcall"
)

func (c calls) Fetch(ctx context.Context, req hostcall.Request) (hostcall.Response, error) {
	client := c.host.Client
	if c.host.HTTP != nil {
		client = &http.Client{Transport: inMemory{c.host.HTTP}}
	}
	if client == nil {
		return hostcall.Response{}, denied("nothing answers %s; set HTTP or Client in the sdktest.Host", req.URL)
	}
	out, err := http.NewRequestWithContext(ctx, req.Method, req.URL, bytes.NewReader(req.Body))
	if err != nil {
		return hostcall.Response{}, err
	}
	if out.URL.Scheme != "http" && out.URL.Scheme != "https" {
		return hostcall.Response{}, denied("%q does not start with http:// or https://", req.URL)
	}
	for name, values := range req.Header {
		for _, value := range values {
			out.Header.Add(name, value)
		}
	}
	res, err := client.Do(out)
	if err != nil {
		return hostcall.Response{}, err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err != nil {
		return hostcall.Response{}, err
	}
	return hostcall.Response{Status: res.StatusCode, Header: res.Header, Body: body}, nil
}

// inMemory hands requests straight to a handler.
type inMemory struct {
	handler http.Handler
}

func (m inMemory) RoundTrip(req *http.Request) (*http.Response, error) {
	received := req.Clone(req.Context())
	received.Host, received.RequestURI = req.URL.Host, req.URL.RequestURI()
	if received.Body == nil {
		received.Body = http.NoBody
	}
	defer received.Body.Close()
	recorder := httptest.NewRecorder()
	m.handler.ServeHTTP(recorder, received)
	if err := req.Context().Err(); err != nil {
		return nil, err
	}
	res := recorder.Result()
	if req.Method == http.MethodHead {
		res.Body = http.NoBody
	}
	return res, nil
}
