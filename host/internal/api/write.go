package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/host/internal/http1"
	"github.com/ringfill/ringfill/internal/config"
)

// unconditional refuses a conditional write. No member can compare and write in
// one step, and to ignore the condition would be to break it.
func (r *request) unconditional() bool {
	return len(r.ifMatch) == 0 && len(r.ifNoneMatch) == 0 ||
		r.fail(badRequest.with("writes cannot be conditional: leave out If-Match and If-None-Match"))
}

func (r *request) put() {
	h := r.Header()
	value := cache.Value{ContentType: string(h.ContentType())}
	var err error
	if r.ttl != nil {
		value.TTL, err = config.ParseDuration(string(r.ttl))
	}
	switch coding := string(h.Peek("Content-Encoding")); {
	case r.ttl != nil && (err != nil || value.TTL <= 0):
		r.fail(badRequest.with(fmt.Sprintf("ttl is %.64q; write a time above zero with its unit, such as 30s, 5m or 1d", r.ttl)))
	case len(value.ContentType) > cache.MaxContentType:
		r.fail(badRequest.with(fmt.Sprintf("Content-Type may have %d bytes", cache.MaxContentType)))
	case len(h.Peek("Content-Range")) > 0:
		r.fail(badRequest.with("a PUT sets the whole value: leave out Content-Range"))
	case coding != "" && !strings.EqualFold(coding, "identity"):
		r.fail(unsupportedEncoding.with("a value is kept without its Content-Encoding: send it decoded, or leave the field out").
			and("Accept-Encoding", "identity"))
	default:
		var ok bool
		if value.Data, ok = r.body(r.group.maxValue, "the group's max_value or memory"); ok {
			r.write(func(ctx context.Context, g *cache.Group) ([]string, error) { return g.Put(ctx, string(r.key), value) })
		}
	}
}

func (r *request) delete() {
	r.write(func(ctx context.Context, g *cache.Group) ([]string, error) { return g.Delete(ctx, string(r.key)) })
}

func (r *request) flush() {
	r.key = r.key[:0]
	r.write(func(ctx context.Context, g *cache.Group) ([]string, error) { return g.Flush(ctx) })
}

// body reads the request's body, or answers why it cannot.
func (r *request) body(limit int64, limitName string) ([]byte, bool) {
	body, err := r.Body(limit)
	switch {
	case errors.Is(err, http1.ErrBodyTooLarge):
		return nil, r.fail(tooLarge.with(fmt.Sprintf("the body may have %d bytes, by %s", limit, limitName)))
	case err != nil:
		return nil, r.fail(refusal(err))
	}
	return body, true
}

func (r *request) write(apply func(context.Context, *cache.Group) (unconfirmed []string, err error)) {
	var unconfirmed []string
	var err error
	if !r.useGroup(func(ctx context.Context, g *Group) { unconfirmed, err = apply(ctx, g.cache) }) {
		return
	}
	switch {
	case err != nil:
		p := failure(err)
		if p.describe().status >= http.StatusInternalServerError {
			r.group.onWriteError(string(r.key), err)
		}
		r.fail(p)
	case len(unconfirmed) > 0:
		r.sendJSON(http.StatusAccepted, struct {
			Detail      string   `json:"detail"`
			Unconfirmed []string `json:"unconfirmed"`
		}{"applied, but these members have not confirmed; they will be told when they are back", unconfirmed})
	default:
		r.Begin(http.StatusNoContent)
		r.Send(nil)
	}
}
