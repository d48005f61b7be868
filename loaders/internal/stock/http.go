package stock

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/redact"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/grants"
	"github.com/ringfill/ringfill/sdk"
)

// HTTP fetches each value from a URL that holds {key} or {path}.
type HTTP struct {
	URL     string
	Headers map[string]string
}

// Grant implements [Spec].
func (h HTTP) Grant(cfg *grants.Config) error {
	l, err := h.loader()
	if err != nil {
		return err
	}
	cfg.HTTP = append(slices.Clip(cfg.HTTP), l.url.grant)
	cfg.Secrets = slices.Concat(cfg.Secrets, redact.Secrets("", l.url.origin+l.url.query))
	for name, value := range h.Headers {
		cfg.Secrets = append(cfg.Secrets, redact.Secrets(name, strings.TrimSpace(value))...)
	}
	return nil
}

// Open implements [Spec]. It sends no request, so an origin that is down does
// not stop the start.
func (h HTTP) Open(_ context.Context, _ *grants.Host, env backend.Env) (backend.Backend, error) {
	l, err := h.loader()
	if err != nil {
		return nil, err
	}
	return InProcess(l, env), nil
}

func (h HTTP) loader() (httpLoader, error) {
	url, err := parseTemplate(h.URL)
	if err != nil {
		return httpLoader{}, fmt.Errorf("http.url: %w", err)
	}
	header := make(sdk.Header, len(h.Headers))
	for name, value := range h.Headers {
		value = strings.TrimSpace(value) // a token read from a file ends in a newline
		if err := grants.CheckHeader(name, value); err != nil {
			return httpLoader{}, fmt.Errorf("http.headers: %w", err)
		}
		if grants.HostsHeader(name) || strings.EqualFold(name, "Accept-Encoding") {
			return httpLoader{}, fmt.Errorf("http.headers: Ringfill sets %s itself; remove it", name)
		}
		header[name] = []string{value}
	}
	return httpLoader{url, header}, nil
}

type httpLoader struct {
	url    template
	header sdk.Header
}

func (l httpLoader) Load(ctx context.Context, key string) (sdk.Value, error) {
	url, ok := l.url.expand(key)
	if !ok {
		return sdk.Value{}, sdk.ErrNotFound
	}
	asked := time.Now()
	res, err := sdk.Fetch(ctx, sdk.Request{URL: url, Header: l.header})
	if err != nil {
		return sdk.Value{}, err
	}
	switch res.Status {
	case http.StatusOK, http.StatusNonAuthoritativeInfo, http.StatusNoContent:
	case http.StatusNotFound, http.StatusGone:
		return sdk.Value{}, sdk.ErrNotFound
	default:
		return sdk.Value{}, fmt.Errorf("the origin answered %d %s", res.Status, http.StatusText(res.Status))
	}
	// The host has undone gzip. Anything else would be served without its label.
	if coding := res.Header.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		return sdk.Value{}, fmt.Errorf("the origin answered in the encoding %.32q, which was not asked for", coding)
	}
	v := sdk.Value{Data: res.Body, ContentType: res.Header.Get("Content-Type")}
	if len(v.ContentType) > cache.MaxContentType {
		v.ContentType = typeBytes
	}
	header := http.Header(res.Header)
	v.TTL, v.NoStore = freshness(header, time.Now(), time.Since(asked))
	v.NoStale = mustRevalidate(header)
	return v, nil
}
