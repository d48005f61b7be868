package http1

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/valyala/fasthttp"
)

// parseWhole parses the next head if all of it has arrived. If it has not, or is
// unsound, readHead takes over.
func (x *Exchange) parseWhole() bool {
	head, whole := x.head()
	if whole && !tooManyFields(head) {
		x.unsound = x.parse()
	}
	return x.parsed
}

// readHead waits for the next head and parses it, unless that has been done.
//
// fasthttp sees only whole heads. Given part of one, it would keep the fields so
// far, at many times their size, for as long as the client cared to stall.
func (x *Exchange) readHead() error {
	if x.parsed || x.unsound != nil {
		return x.unsound
	}
	x.conn.beginTransfer(x.conn.server.Limits.Head)
	for {
		head, whole := x.head()
		switch {
		case tooManyFields(head):
			return ErrHeadTooLarge
		case whole:
			return x.parse()
		case hopeless(head):
			return ErrMalformed
		case len(head) == maxHead && bytes.IndexByte(head, '\n') < 0:
			return ErrTargetTooLong
		case len(head) == maxHead:
			return ErrHeadTooLarge
		case len(head) == x.in.Size():
			if err := x.Reserve(maxHead); err != nil {
				return err
			}
			x.in = bufio.NewReaderSize(io.MultiReader(bytes.NewReader(head), x.conn), maxHead)
		}
		if _, err := x.in.Peek(len(head) + 1); err != nil {
			if len(head) == 0 {
				return io.EOF // only an empty line, as some clients send after a body
			}
			return readFailure(err)
		}
	}
}

// head returns as much of the next head as is buffered.
func (x *Exchange) head() (head []byte, whole bool) {
	b, _ := x.in.Peek(x.in.Buffered())
	for len(b) > 0 && (b[0] == '\r' || b[0] == '\n') {
		b = b[1:]
		_, _ = x.in.Discard(1)
	}
	if end := bytes.Index(b, []byte("\r\n\r\n")); end >= 0 {
		return b[:end], true
	}
	return b, false
}

func tooManyFields(head []byte) bool {
	return len(head) > 2*maxFields && bytes.Count(head, []byte("\n")) > maxFields
}

// hopeless reports whether no more bytes could make a head of b, so that a
// client that speaks something else hears so at once.
func hopeless(b []byte) bool {
	line, _, whole := bytes.Cut(b, []byte("\n"))
	return len(b) > 0 && b[0] < '!' || whole && !bytes.Contains(line, []byte(" HTTP/")) || bytes.Contains(b, []byte("\n\n"))
}

func (x *Exchange) parse() error {
	h := x.Header()
	if err := h.Read(x.in); err != nil {
		// fasthttp's text quotes the request, tokens and all, so it goes no further.
		if errors.Is(err, fasthttp.ErrUnsupportedTransferEncoding) {
			return fmt.Errorf("%w: the only transfer coding is chunked", ErrMalformed)
		}
		return ErrMalformed
	}
	// fasthttp keeps the items of these two lists at many times their size. Nothing
	// here reads cookies, so they go before anything has it split them.
	h.Del("Cookie")
	if len(h.PeekTrailerKeys()) > maxFields {
		return ErrHeadTooLarge
	}
	if !h.IsHTTP11() && string(h.Protocol()) != "HTTP/1.0" {
		x.conn.closing = true
	}
	x.parsed = true
	x.unread = h.ContentLength() > 0 || h.ContentLength() == chunked
	return nil
}

// readFailure sorts the error of a read into one of this package's.
func readFailure(err error) error {
	for _, known := range []error{ErrSlow, ErrCrowded} {
		if errors.Is(err, known) {
			return known
		}
	}
	return fmt.Errorf("%w: it ends early or is wrongly framed", ErrMalformed)
}
