package http1

import (
	"errors"
	"io"
)

const (
	// chunked is fasthttp's content length for a body in chunks.
	chunked = -1
	// firstBuffer is what a body gets before any of it has arrived. The ledger
	// does not count it, so that small writes go on when memory is short.
	firstBuffer = 4 << 10
)

// Body reads the request's body, of at most limit bytes, into memory that the
// caller may keep. Memory is taken as the bytes arrive, not as they are
// announced. The error matches one of this package's.
func (x *Exchange) Body(limit int64) ([]byte, error) {
	if !x.unread {
		return nil, nil
	}
	length := int64(x.Header().ContentLength())
	if length > limit {
		return nil, ErrBodyTooLarge
	}
	if x.request.MayContinue() {
		x.conn.write([]byte("HTTP/1.1 100 Continue\r\n\r\n"), nil)
	}
	// Should the read fail, nobody can tell where the next request begins.
	defer func() { x.conn.closing = x.conn.closing || x.unread }()
	source, room := io.Reader(x.in), length
	if length == chunked {
		defer x.request.ResetBody()
		if err := x.request.ContinueReadBodyStream(x.in, 0, false); err != nil {
			return nil, readFailure(err)
		}
		source, room = x.request.BodyStream(), limit+1
	}

	x.conn.beginTransfer(x.conn.server.Limits.Stall)
	body := make([]byte, 0, min(room, firstBuffer))
	for int64(len(body)) < room {
		if len(body) == cap(body) {
			size := min(room, 4*int64(len(body)))
			if err := x.Reserve(size - int64(len(body))); err != nil {
				return nil, err
			}
			body = append(make([]byte, 0, size), body...)
		}
		n, err := source.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
		if length == chunked && errors.Is(err, io.EOF) {
			break
		}
		if err != nil && int64(len(body)) < room {
			return nil, readFailure(err)
		}
	}
	if int64(len(body)) > limit {
		return nil, ErrBodyTooLarge
	}
	x.unread = false
	return body, nil
}

// skipBody drops a body that the handler did not want, if it is all here.
func (x *Exchange) skipBody() {
	if n := x.Header().ContentLength(); !x.conn.closing && n > 0 && n <= x.in.Buffered() {
		_, _ = x.in.Discard(n)
		x.unread = false
	}
}
