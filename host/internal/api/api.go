// Package api answers the requests of the node's clients, as docs/api.md
// describes them.
//
// A request is taken apart in request.go, routed in this file, and checked in
// access.go. A hit then runs through read.go, where it takes no shared lock and
// allocates nothing.
package api

import (
	"bytes"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/ringfill/ringfill/host/internal/http1"
	"github.com/ringfill/ringfill/internal/status"
)

// Config is what stays the same for a Handler's life.
type Config struct {
	Ready  func() bool
	Status func() status.Report
	// Owner returns the URL of the member that owns a key.
	Owner   func(key string) string
	Metrics http.Handler
	// OnProblem hears the name of each problem that a client is told of.
	OnProblem func(name string)
	// Stopping is closed when the node begins to shut down.
	Stopping <-chan struct{}
}

// Settings are what a reload replaces, in one step.
type Settings struct {
	Access Access
	Groups map[string]*Group
}

// A Handler is an http1.Handler.
type Handler struct {
	Config
	settings atomic.Pointer[Settings]
	applied  chan struct{} // closed by the first Apply
	requests sync.Pool
	page     document
}

// New returns a Handler that answers probes. Other requests wait for Apply.
func New(cfg Config) *Handler {
	h := &Handler{Config: cfg, applied: make(chan struct{}), page: newDocument()}
	h.requests.New = func() any {
		r := &request{handler: h}
		r.noteField = r.note
		return r
	}
	return h
}

// Apply puts s in force for the requests that begin from now on.
func (h *Handler) Apply(s Settings) {
	if h.settings.Swap(&s) == nil {
		close(h.applied)
	}
}

// Serve routes a request.
func (h *Handler) Serve(x *http1.Exchange) {
	r := h.begin(x)
	defer h.end(r)
	r.parse()
	switch rest, isKey := bytes.CutPrefix(r.path, []byte("/v1/cache/")); {
	case string(r.path) == "/healthz":
		r.probe(true)
	case string(r.path) == "/readyz":
		r.probe(h.Ready())
	case r.settings == nil && !r.awaitStart():
	case isKey:
		r.routeKey(rest)
	default:
		r.routeOthers()
	}
}

func (r *request) awaitStart() bool {
	select {
	case <-r.handler.applied:
		r.settings = r.handler.settings.Load()
		return true
	case <-r.handler.Stopping:
		return r.fail(notReady.with("the node did not start"))
	}
}

// Refuse answers a request that the server could not read.
func (h *Handler) Refuse(x *http1.Exchange, err error) {
	r := h.begin(x)
	defer h.end(r)
	r.fail(refusal(err))
}

func (h *Handler) begin(x *http1.Exchange) *request {
	r := h.requests.Get().(*request)
	r.Exchange, r.settings = x, h.settings.Load()
	return r
}

func (h *Handler) end(r *request) {
	r.value.Release()
	r.Exchange, r.settings, r.group = nil, nil, nil
	h.requests.Put(r)
}

func (r *request) routeKey(rest []byte) {
	switch string(r.Header().Method()) {
	case http.MethodGet, http.MethodHead:
		if r.permits(toRead) && r.findKey(rest, false) {
			r.read()
		}
	case http.MethodPut:
		if r.permits(toAdminister) && r.findKey(rest, true) && r.unconditional() {
			r.put()
		}
	case http.MethodDelete:
		if r.permits(toAdminister) && r.findKey(rest, false) && r.unconditional() {
			r.delete()
		}
	default:
		r.wrongMethod("GET, HEAD, PUT, DELETE")
	}
}

func (r *request) routeOthers() {
	under := func(prefix string) bool { return bytes.HasPrefix(r.path, []byte(prefix)) }
	switch path := string(r.path); {
	case path == "/":
		if r.isGet() {
			r.page()
		}
	case path == "/metrics":
		if r.isGet() && r.permits(toRead) {
			r.delegate(r.handler.Metrics)
		}
	case path == "/v1/status":
		if r.isGet() && r.permits(toRead) {
			r.sendJSON(http.StatusOK, r.handler.Status())
		}
	case under("/v1/owner/"):
		if r.isGet() && r.permits(toRead) && r.findKey(r.path[len("/v1/owner/"):], false) {
			r.owner()
		}
	case under("/v1/batch/"):
		if r.isPost() && r.permits(toRead) && r.findWholeGroup(r.path[len("/v1/batch/"):]) {
			r.batch()
		}
	case under("/v1/flush/"):
		if r.isPost() && r.permits(toAdminister) && r.findWholeGroup(r.path[len("/v1/flush/"):]) {
			r.flush()
		}
	case path == "/debug/pprof" || under("/debug/pprof/"):
		if r.isGet() && r.permits(toAdminister) {
			r.profile()
		}
	case r.permits(toRead):
		r.fail(noSuchRoute.with("values are at /v1/cache/{group}/{key}"))
	}
}

// The checks of a route return false once they have answered the request.

func (r *request) isGet() bool {
	return r.Header().IsGet() || r.Header().IsHead() || r.wrongMethod("GET, HEAD")
}

func (r *request) isPost() bool { return r.Header().IsPost() || r.wrongMethod("POST") }

func (r *request) wrongMethod(allowed string) bool {
	return r.fail(methodNotAllowed.with("this route takes "+allowed).and("Allow", allowed))
}
