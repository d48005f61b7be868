// Package hostcall declares what a loader can ask of its host: HTTP, files,
// SQL and settings.
//
// The same interface stands on both sides of the loader protocol. The grants
// implement it in the host, the SDK implements it in a guest by sending
// messages, and a stock loader calls the grants directly. The package is
// linked into every wasm guest, so it imports nothing heavy.
package hostcall

import (
	"context"
	"errors"
)

// Host performs the calls of one loader. It is safe for concurrent use, and a
// call returns promptly once its context is done. The caller owns what a call
// returns.
//
// An error keeps its text across the loader protocol, and whether it matches
// ErrDenied, ErrUnknownOutcome, [io/fs.ErrNotExist], [context.Canceled] or
// [context.DeadlineExceeded]. The loader reads that text, so it must hold no
// credentials.
type Host interface {
	Fetch(ctx context.Context, req Request) (Response, error)
	ReadFile(ctx context.Context, grant, name string) ([]byte, error)
	Query(ctx context.Context, grant, statement string, args []Cell) (Rows, error)
	Exec(ctx context.Context, grant, statement string, args []Cell) (ExecResult, error)
	Setting(name string) string
}

var (
	// ErrDenied marks a call outside the loader's grants.
	ErrDenied = errors.New("denied")
	// ErrUnknownOutcome marks a write that may or may not have happened.
	ErrUnknownOutcome = errors.New("the outcome of the write is unknown")
)

// Request is an HTTP request. An empty Method means GET.
type Request struct {
	Method string
	URL    string
	Header map[string][]string
	Body   []byte
}

// Response is an HTTP response, read whole.
type Response struct {
	Status int
	Header map[string][]string
	Body   []byte
}

// Rows is the result of a query. Every row has one cell per column.
type Rows struct {
	Columns []Column
	Rows    [][]Cell
}

// Column describes one column of a result.
type Column struct {
	Name string
	Type string // the database's own name for the type, where it gives one
}

// ExecResult is the result of a statement that returns no rows.
type ExecResult struct {
	RowsAffected int64
	LastInsertID int64 // zero where the database has no such notion
}

// ContextKey is the key under which a context holds its Host.
type ContextKey struct{}

// With returns a context whose host calls go to h.
func With(ctx context.Context, h Host) context.Context {
	return context.WithValue(ctx, ContextKey{}, h)
}

// From returns the Host that With put in ctx. If there is none, every call on
// the result fails with an error that says so.
func From(ctx context.Context) Host {
	if h, ok := ctx.Value(ContextKey{}).(Host); ok {
		return h
	}
	return absent{}
}

var errNoHost = errors.New("this context has no host: pass on the context that the loader was called with, or use sdktest in a test")

type absent struct{}

func (absent) Fetch(context.Context, Request) (Response, error) { return Response{}, errNoHost }

func (absent) ReadFile(context.Context, string, string) ([]byte, error) { return nil, errNoHost }

func (absent) Query(context.Context, string, string, []Cell) (Rows, error) {
	return Rows{}, errNoHost
}

func (absent) Exec(context.Context, string, string, []Cell) (ExecResult, error) {
	return ExecResult{}, errNoHost
}

func (absent) Setting(string) string { return "" }
