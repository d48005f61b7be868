package api

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/host/internal/http1"
)

// A request is an Exchange taken apart. Requests are pooled, and their slices
// point into the Exchange or into buffers that the next request reuses.
type request struct {
	*http1.Exchange
	handler  *Handler
	settings *Settings // nil while the node starts

	target
	fields
	noteField func(name, value []byte) bool // fields.note, bound once
	groupName []byte
	group     *Group
	key       []byte
	ttl       []byte // the parameter, decoded; nil if absent
	value     cache.Buffer
}

// fields are the header fields that the routes heed.
type fields struct {
	authorization, origin, fetchSite []byte
	ifMatch, ifNoneMatch             []byte
	ranges, ifRange                  []byte
	traceparent                      []byte
	likeBrowser                      bool
}

// parse finds the target's parts, and the fields in one pass over the head.
func (r *request) parse() {
	h := r.Header()
	r.target = splitTarget(h.RequestURI(), h.Host())
	r.fields = fields{}
	r.EachField(r.noteField)
}

func (f *fields) note(name, value []byte) bool {
	switch string(name) {
	case "Authorization":
		join(&f.authorization, value)
	case "Origin":
		join(&f.origin, value)
	case "Sec-Fetch-Site":
		join(&f.fetchSite, value)
	case "If-Match":
		join(&f.ifMatch, value)
	case "If-None-Match":
		join(&f.ifNoneMatch, value)
	case "Range":
		join(&f.ranges, value)
	case "If-Range":
		join(&f.ifRange, value)
	case "Traceparent":
		join(&f.traceparent, value)
	case "Accept-Language":
		f.likeBrowser = true
	case "User-Agent":
		f.likeBrowser = f.likeBrowser || bytes.HasPrefix(value, []byte("Mozilla/"))
	}
	return true
}

// join combines the lines of a repeated field as RFC 9110 does. That makes
// nonsense of a field that may not be repeated, which then matches nothing.
func join(field *[]byte, value []byte) {
	if len(*field) == 0 {
		*field = value
		return
	}
	*field = bytes.Join([][]byte{*field, value}, []byte(","))
}

// findKey finds the group and the key in rest, which is "group/key" or "group".
func (r *request) findKey(rest []byte, takesTTL bool) bool {
	name, inPath, _ := bytes.Cut(rest, []byte("/"))
	if !r.findGroup(name) {
		return false
	}
	var err error
	r.key, r.ttl, err = decodeKey(r.key[:0], inPath, r.query, takesTTL)
	switch {
	case err != nil:
		return r.fail(badRequest.with(err.Error()))
	case len(r.key) == 0:
		return r.fail(badKey.with("the key is empty: put it after the group's slash, or in ?key="))
	case len(r.key) > cache.MaxKey:
		return r.fail(keyTooLong.with(fmt.Sprintf("the key has %d bytes and may have %d", len(r.key), cache.MaxKey)))
	}
	return true
}

// findWholeGroup is findKey for a route that takes no key. It is strict, since a
// client that names a key does not mean to flush the group.
func (r *request) findWholeGroup(rest []byte) bool {
	name, key, _ := bytes.Cut(rest, []byte("/"))
	if len(key) > 0 || r.query != nil {
		return r.fail(badRequest.with("this route takes a group alone, with no key or query"))
	}
	return r.findGroup(name)
}

func (r *request) findGroup(name []byte) bool {
	r.groupName = name
	if r.group = r.settings.Groups[string(name)]; r.group != nil {
		return true
	}
	if decoded, err := unescape(nil, name, '+'); err == nil {
		r.group = r.settings.Groups[string(decoded)]
	}
	return r.group != nil || r.fail(noSuchGroup.with(fmt.Sprintf("there is no group %.64q; /v1/status lists the groups", name)))
}

// beginOwn starts a reply that is about the node, and so not to be cached.
func (r *request) beginOwn(status int, contentType string) {
	r.Begin(status)
	r.Field("Content-Type", contentType)
	r.Fields("Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n")
}

// sendJSON sends document, which must be of a type that always encodes.
func (r *request) sendJSON(status int, document any) {
	r.beginOwn(status, "application/json")
	r.Send(encodeJSON(document))
}

func encodeJSON(document any) []byte {
	var b bytes.Buffer
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(document); err != nil {
		panic(err)
	}
	return b.Bytes()
}

func (r *request) probe(ok bool) {
	switch {
	case !r.isGet():
	case ok:
		r.beginOwn(http.StatusOK, "text/plain; charset=utf-8")
		r.Send([]byte("ok\n"))
	default:
		r.fail(notReady.with("the node is starting or shutting down"))
	}
}

func (r *request) owner() {
	r.sendJSON(http.StatusOK, struct {
		Owner string `json:"owner"`
	}{r.handler.Owner(string(r.key))})
}
