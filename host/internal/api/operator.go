package api

import (
	"bytes"
	"context"
	"net/http"
	"net/http/pprof"

	"github.com/ringfill/ringfill/host/internal/http1"
	"github.com/ringfill/ringfill/host/internal/page"
)

// A document is the status page, with the policy that lets it run.
type document struct {
	html   []byte
	policy string
}

func newDocument() document {
	html, policy := page.Render()
	return document{html, policy}
}

// page serves the status page. A browser cannot send a token when it opens a
// page, so it gets the page, which holds no data, as the body of the refusal.
// The page then asks for the token.
func (r *request) page() {
	const contentType = "text/html; charset=utf-8"
	switch p, denied := r.settings.Access.denies(toRead, r.host, &r.fields); {
	case !denied:
		r.beginOwn(http.StatusOK, contentType)
	case bytes.Contains(r.Header().Peek("Accept"), []byte("text/html")):
		r.beginProblem(p, contentType)
	default:
		r.fail(p)
		return
	}
	r.Field("Content-Security-Policy", r.handler.page.policy)
	r.Send(r.handler.page.html)
}

func (r *request) profile() {
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	mux.HandleFunc("/debug/pprof/cmdline", pprof.Cmdline)
	r.delegate(mux)
}

// delegate has a net/http handler answer a GET. Its context ends when the node
// begins to shut down, which a long profile would otherwise hold up.
func (r *request) delegate(handler http.Handler) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	go func(stopping <-chan struct{}) {
		select {
		case <-stopping:
			cancel()
		case <-ctx.Done():
		}
	}(r.handler.Stopping)

	asked, err := http.NewRequestWithContext(ctx, http.MethodGet, string(r.path)+"?"+string(r.query), nil)
	if err != nil {
		r.fail(badRequest.with("the target is not a valid URL"))
		return
	}
	asked.Header.Set("Accept", string(r.Header().Peek("Accept")))
	reply := &recorder{status: http.StatusOK, header: http.Header{}}
	handler.ServeHTTP(reply, asked)
	if err := r.Reserve(int64(reply.Len())); err != nil {
		r.fail(refusal(err))
		return
	}

	r.beginOwn(reply.status, reply.header.Get("Content-Type"))
	for _, name := range []string{"Content-Disposition", "Location", "X-Go-Pprof"} {
		if value := reply.header.Get(name); value != "" && http1.ValidValue(value) {
			r.Field(name, value)
		}
	}
	r.Send(reply.Bytes())
}

// A recorder is an http.ResponseWriter that keeps the reply.
type recorder struct {
	status int
	header http.Header
	bytes.Buffer
}

func (w *recorder) Header() http.Header    { return w.header }
func (w *recorder) WriteHeader(status int) { w.status = status }
