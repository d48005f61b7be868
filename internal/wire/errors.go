package wire

import (
	"context"
	"errors"
	"io/fs"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// Code is the kind of an Error.
type Code int32

// The codes. One that is not listed counts as CodeFailed.
const (
	CodeFailed Code = iota
	CodeNotFound
	CodeDenied
	CodeUnknownOutcome
	CodeCanceled
	CodeDeadlineExceeded
	CodeTooLarge
)

// Error is the failure of a call in either direction.
type Error struct {
	Code    Code
	Message string
	Stack   string // of a panic
}

// NewError keeps the text of err and the kind that hostcall.Host promises to keep.
func NewError(err error) *Error {
	// An unknown outcome comes first: it is often caused by one of the others.
	for _, code := range []Code{CodeUnknownOutcome, CodeDenied, CodeNotFound, CodeDeadlineExceeded, CodeCanceled} {
		if errors.Is(err, code.sentinel()) {
			return &Error{Code: code, Message: err.Error()}
		}
	}
	return &Error{Message: err.Error()}
}

func (c Code) sentinel() error {
	switch c {
	case CodeNotFound:
		return fs.ErrNotExist
	case CodeDenied:
		return hostcall.ErrDenied
	case CodeUnknownOutcome:
		return hostcall.ErrUnknownOutcome
	case CodeCanceled:
		return context.Canceled
	case CodeDeadlineExceeded:
		return context.DeadlineExceeded
	}
	return nil
}

func (m *Error) Error() string { return m.Message }

// Unwrap returns the error that the code stands for, or nil.
func (m *Error) Unwrap() error { return m.Code.sentinel() }

func (m *Error) encode(e *encoder) {
	e.uint(1, uint64(m.Code))
	e.string(2, m.Message)
	e.string(3, m.Stack)
}

func (m *Error) decode(d decoder) {
	for d.next() {
		switch d.tag {
		case 1<<3 | typeVarint:
			m.Code = Code(d.num)
		case 2<<3 | typeBytes:
			m.Message = string(d.data)
		case 3<<3 | typeBytes:
			m.Stack = string(d.data)
		}
	}
}
