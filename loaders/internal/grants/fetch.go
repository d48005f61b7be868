package grants

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/ringfill/ringfill/internal/hostcall"
)

const (
	maxRedirects = 10
	maxURL       = 32 << 10
	// maxHeader caps a request's headers, and a response's.
	maxHeader = 64 << 10
	// maxDrain is how much of a redirect's body is read to keep its connection.
	maxDrain = 4 << 10
)

// Fetch implements [hostcall.Host].
func (h *Host) Fetch(ctx context.Context, req hostcall.Request) (hostcall.Response, error) {
	start := time.Now()
	req.Method = cmp.Or(req.Method, http.MethodGet)
	target := req.Method + " " + req.URL
	res, err := h.web.fetch(ctx, req)
	err = h.finish("fetch", target, start, err, func() string { return fmt.Sprintf("%d, %d bytes", res.Status, len(res.Body)) })
	if err != nil {
		return res, fmt.Errorf("%s: %w", h.quote(target), err)
	}
	return res, nil
}

// web makes the HTTP requests of one loader.
type web struct {
	dialer   *dialer
	intake   *intake
	inFlight *semaphore.Weighted // bounds the bodies in memory, whatever the origins and protocols
	pooled   *http.Transport
	// single gives each request a new HTTP/1 connection, which is the only kind
	// on which net/http never repeats a request that has no body.
	single *http.Transport
}

func newWeb(d *dialer, maxConns int, in *intake) *web {
	// Proxy stays nil: a proxy would resolve names itself, past the address check.
	transport := func() *http.Transport {
		return &http.Transport{
			DialContext:            d.dial,
			MaxConnsPerHost:        maxConns,
			MaxIdleConnsPerHost:    maxConns,
			MaxIdleConns:           maxConns,
			IdleConnTimeout:        45 * time.Second, // under the minute that many load balancers allow
			TLSHandshakeTimeout:    dialTimeout,
			MaxResponseHeaderBytes: maxHeader,
		}
	}
	w := &web{dialer: d, intake: in, inFlight: semaphore.NewWeighted(int64(maxConns)), pooled: transport(), single: transport()}
	w.pooled.ForceAttemptHTTP2 = true
	// Without pings, every load would go on using one dead HTTP/2 connection.
	w.pooled.HTTP2 = &http.HTTP2Config{SendPingTimeout: 10 * time.Second, PingTimeout: 5 * time.Second}
	w.single.DisableKeepAlives = true
	return w
}

func (w *web) close() {
	w.pooled.CloseIdleConnections()
	w.single.CloseIdleConnections()
}

// A hop is one request of a fetch: the loader's own, or one that a redirect asks for.
type hop struct {
	method string
	url    *url.URL
	origin origin
	header http.Header
	body   []byte
}

func (w *web) fetch(ctx context.Context, req hostcall.Request) (hostcall.Response, error) {
	first, err := w.firstHop(ctx, req)
	if err != nil {
		return hostcall.Response{}, err
	}
	if err := w.inFlight.Acquire(ctx, 1); err != nil {
		return hostcall.Response{}, fmt.Errorf("waiting behind the loader's other requests: %w", err)
	}
	defer w.inFlight.Release(1)
	if isSafe(req.Method) && ctx.Value(writingKey{}) == nil {
		return w.follow(ctx, first, false)
	}
	var connected atomic.Bool
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }}
	res, err := w.follow(httptrace.WithClientTrace(ctx, trace), first, true)
	if err != nil && connected.Load() {
		err = fmt.Errorf("%w: %w", hostcall.ErrUnknownOutcome, err)
	}
	return res, err
}

// isSafe reports whether a method only reads, by RFC 9110.
func isSafe(method string) bool {
	return method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions || method == http.MethodTrace
}

func (w *web) firstHop(ctx context.Context, req hostcall.Request) (hop, error) {
	switch {
	case !isToken(req.Method):
		return hop{}, errors.New("that is not an HTTP method")
	case strings.EqualFold(req.Method, http.MethodConnect):
		return hop{}, deny("no grant opens a tunnel")
	case len(req.URL) > maxURL:
		return hop{}, fmt.Errorf("the URL is over the limit of %d bytes", maxURL)
	case int64(len(req.Body)) > w.intake.limit:
		return hop{}, tooLarge("the request's body", w.intake.limit)
	}
	u, err := parseURL(req.URL)
	if err != nil {
		return hop{}, err
	}
	o, err := w.permit(u)
	if err != nil {
		return hop{}, err
	}
	header, err := requestHeader(ctx, req.Header, u.User)
	return hop{req.Method, u, o, header, req.Body}, err
}

// permit returns the origin of u if a rule allows u.
func (w *web) permit(u *url.URL) (origin, error) {
	o, err := originOf(u)
	if err != nil {
		return origin{}, deny("%v", err)
	}
	path := u.EscapedPath()
	for _, r := range w.dialer.rules {
		if r.allows(o, path) {
			return o, nil
		}
	}
	why := "no grant covers this URL"
	if HasDotSegment(path) {
		why = `a "." or ".." segment could lead anywhere on the origin`
	}
	return origin{}, deny("%s; to permit it, add allow: {http: [%q]}", why, shorten(lineFor(o, path), maxQuoted))
}

// follow sends a request and the redirects that come of it.
func (w *web) follow(ctx context.Context, h hop, write bool) (hostcall.Response, error) {
	for range maxRedirects + 1 {
		res, err := w.send(ctx, h, write)
		if err != nil {
			return hostcall.Response{}, err
		}
		location := res.Header.Get("Location")
		if location == "" || !isRedirect(res.StatusCode) {
			defer res.Body.Close()
			return w.read(res)
		}
		_, _ = io.CopyN(io.Discard, res.Body, maxDrain) // a failure only costs the connection
		res.Body.Close()
		if h, err = w.redirect(h, res.StatusCode, location); err != nil {
			return hostcall.Response{}, err
		}
	}
	return hostcall.Response{}, fmt.Errorf("more than %d redirects", maxRedirects)
}

func (w *web) send(ctx context.Context, h hop, write bool) (*http.Response, error) {
	// The URL is rebuilt from the parts that were checked, and from no others.
	u := *h.url
	u.Scheme, u.Host, u.User = h.origin.scheme, h.origin.authority(), nil
	u.RawQuery = strings.ReplaceAll(u.RawQuery, " ", "%20") // net/http would send it as it is
	req := (&http.Request{Method: h.method, URL: &u, Header: h.header}).WithContext(ctx)
	if len(h.body) > 0 {
		// With no GetBody, net/http cannot send the request a second time.
		req.Body, req.ContentLength = io.NopCloser(bytes.NewReader(h.body)), int64(len(h.body))
	} else if write {
		return w.single.RoundTrip(req)
	}
	return w.pooled.RoundTrip(req)
}

func (w *web) read(res *http.Response) (hostcall.Response, error) {
	size := res.ContentLength // -1 once net/http has unzipped it; the intake counts what comes out
	if res.Request.Method == http.MethodHead || res.StatusCode == http.StatusNotModified {
		size = 0
	}
	body, err := w.intake.read(res.Request.Context(), res.Body, size, "the response's body")
	if err != nil {
		return hostcall.Response{}, err
	}
	return hostcall.Response{Status: res.StatusCode, Header: res.Header, Body: body}, nil
}

func isRedirect(status int) bool {
	switch status {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther,
		http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return true
	}
	return false
}

// redirect returns the hop after h, if the grants allow it.
func (w *web) redirect(h hop, status int, location string) (hop, error) {
	ref, err := parseURL(location)
	if err != nil {
		return hop{}, fmt.Errorf("redirected to a malformed URL: %w", err)
	}
	next := h
	next.url = h.url.ResolveReference(ref)
	if next.origin, err = w.permit(next.url); err != nil {
		return hop{}, fmt.Errorf("redirected to %s: %w", shorten(next.url.String(), maxQuoted), err)
	}
	if next.origin != h.origin {
		next.header = withoutCredentials(h.header)
	}
	// As RFC 9110 has it: only a POST turns into a GET at 301 and 302, so that a
	// PUT or DELETE is never reported as done by the answer to a GET.
	if status == http.StatusSeeOther && h.method != http.MethodHead ||
		h.method == http.MethodPost && (status == http.StatusMovedPermanently || status == http.StatusFound) {
		next.method, next.body, next.header = http.MethodGet, nil, next.header.Clone()
		next.header.Del("Content-Type")
		next.header.Del("Content-Encoding")
	}
	return next, nil
}
