//go:build linux

package main

import (
	"database/sql"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

// An origin serves the database over HTTP, at /GROUP?key=KEY, and counts its calls.
type origin struct {
	db     *database
	addr   string
	server *http.Server // nil while absent

	slow, wrong atomic.Bool
	calls       atomic.Int64
}

func (o *origin) start() error {
	listener, err := net.Listen("tcp", o.addr)
	if err != nil {
		return err
	}
	server := &http.Server{Handler: o, IdleTimeout: 5 * time.Second}
	o.server = server
	go func() { _ = server.Serve(listener) }() // it ends with stop
	return nil
}

// stop refuses new connections and breaks those that are open.
func (o *origin) stop() {
	if o.server != nil {
		_ = o.server.Close()
		o.server = nil
	}
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.calls.Add(1)
	it := item{strings.TrimPrefix(r.URL.Path, "/"), r.URL.Query().Get("key")}
	value, err := io.ReadAll(r.Body)
	if err != nil || !slices.Contains(groups(), it.group) {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	if r.Method == http.MethodPut {
		value, err = nil, o.db.write(it, value)
	} else {
		value, err = o.db.read(it)
	}

	// The faults come after the database: an answer then grows stale on its
	// way, and a write happens that its sender does not hear of.
	if o.slow.Load() {
		select {
		case <-time.After(rand.N(loadTimeout * 3 / 2)):
		case <-r.Context().Done():
		}
	}
	switch {
	case o.wrong.Load() && rand.IntN(2) == 0:
		answerWrongly(w, r, value)
	case errors.Is(err, sql.ErrNoRows):
		w.WriteHeader(http.StatusNotFound)
	case err != nil:
		http.Error(w, err.Error(), http.StatusConflict)
	default:
		_, _ = w.Write(value)
	}
}

// answerWrongly gives an answer that must never be served as a value.
func answerWrongly(w http.ResponseWriter, r *http.Request, value []byte) {
	switch rand.IntN(5) {
	case 0:
		http.Error(w, "an error page", http.StatusInternalServerError)
	case 1:
		http.Redirect(w, r, "/ungranted", http.StatusFound)
	case 2:
		_, _ = w.Write(make([]byte, maxValue+1))
	case 3:
		w.Header().Set("Content-Length", strconv.Itoa(len(value)+1))
		_, _ = w.Write(value[:len(value)/2])
	default:
		panic(http.ErrAbortHandler) // hang up with no answer
	}
}
