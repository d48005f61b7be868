package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/host/internal/http1"
)

// valueFields go with every value. A value may be anybody's HTML, so it must not
// run with this origin's rights, which include the status page's token.
const valueFields = "Accept-Ranges: bytes\r\nX-Content-Type-Options: nosniff\r\nContent-Security-Policy: sandbox\r\n"

func (r *request) read() {
	if result, ok := r.group.cache.Peek(r.key, &r.value); ok {
		r.sendResult(result)
		return
	}
	r.load()
}

func (r *request) load() {
	var result cache.Result
	var err error
	if !r.useGroup(func(ctx context.Context, g *Group) { result, err = g.cache.Get(ctx, string(r.key)) }) {
		return
	}
	switch {
	case err == nil:
		r.sendResult(&result)
	case errors.Is(err, cache.ErrNotFound):
		r.fail(failure(err).and("Cache-Status", string(appendCacheStatus(nil, &result))))
	default:
		r.fail(failure(err))
	}
}

// sendResult weighs the preconditions in the order of RFC 9110, section 13.2.2.
// Those about dates do not apply, as a value has no Last-Modified.
func (r *request) sendResult(v *cache.Result) {
	r.Pin(v.Data)
	tag := newETag(v.ETag)
	switch {
	case len(r.ifMatch) > 0 && !tag.listedIn(r.ifMatch, strongly):
		r.fail(preconditionFailed.with("the value's ETag is not among those of If-Match"))
	case len(r.ifNoneMatch) > 0 && tag.listedIn(r.ifNoneMatch, weakly):
		r.beginValue(http.StatusNotModified, v, &tag)
		r.Send(nil)
	case len(r.ranges) > 0 && r.Header().IsGet() && (len(r.ifRange) == 0 || string(r.ifRange) == string(tag[:])):
		r.sendRanges(v, &tag)
	default:
		r.sendPart(http.StatusOK, v, &tag, span{0, len(v.Data)})
	}
}

func (r *request) sendRanges(v *cache.Result, tag *etag) {
	switch spans, heeded := parseRanges(r.ranges, len(v.Data)); {
	case !heeded:
		r.sendPart(http.StatusOK, v, tag, span{0, len(v.Data)})
	case len(spans) == 0:
		r.fail(rangeNotSatisfiable.with(fmt.Sprintf("the value has %d bytes", len(v.Data))).
			and("Content-Range", fmt.Sprintf("bytes */%d", len(v.Data))))
	case len(spans) == 1:
		r.sendPart(http.StatusPartialContent, v, tag, spans[0])
	default:
		r.sendMultipart(v, tag, spans)
	}
}

func (r *request) sendPart(status int, v *cache.Result, tag *etag, s span) {
	r.beginValue(status, v, tag)
	r.Field("Content-Type", safeContentType(v.ContentType))
	if status == http.StatusPartialContent {
		r.Field("Content-Range", s.contentRange(len(v.Data)))
	}
	r.Send(v.Data[s.start:s.end])
}

func (r *request) beginValue(status int, v *cache.Result, tag *etag) {
	var scratch [96]byte
	r.Begin(status)
	r.BytesField("ETag", tag[:])
	r.IntField("Age", int64(max(v.Age, 0)/time.Second))
	r.BytesField("Cache-Status", appendCacheStatus(scratch[:0], v))
	if v.NoStore {
		r.Fields("Cache-Control: no-store\r\n")
	}
	r.Fields(valueFields)
}

// safeContentType stands between a loader's word and the reply's head.
func safeContentType(s string) string {
	if s == "" || len(s) > cache.MaxContentType || !http1.ValidValue(s) {
		return "application/octet-stream"
	}
	return s
}

// appendCacheStatus follows RFC 9211.
func appendCacheStatus(b []byte, v *cache.Result) []byte {
	switch v.Source {
	case cache.FromMemory:
		b = append(b, "ringfill; hit"...)
	case cache.FromHotCopy:
		b = append(b, "ringfill; hit; detail=hot"...)
	case cache.FromPeer:
		b = append(b, "ringfill; fwd=miss; detail=peer"...)
	case cache.FromLoader:
		b = append(b, "ringfill; fwd=miss; detail=loader"...)
	}
	if v.Collapsed {
		b = append(b, "; collapsed"...)
	}
	if v.Stale {
		b = strconv.AppendInt(append(b, "; ttl="...), min(int64(v.TTL/time.Second), -1), 10)
	}
	return b
}
