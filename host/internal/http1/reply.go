package http1

import (
	"io"
	"net"
	"net/http"
	"strconv"
	"time"
)

// Begin starts a reply. Fields follow, and then Send or Stream.
func (x *Exchange) Begin(status int) {
	if status == http.StatusOK {
		x.out = append(x.out[:0], "HTTP/1.1 200 OK\r\n"...)
	} else {
		x.out = strconv.AppendInt(append(x.out[:0], "HTTP/1.1 "...), int64(status), 10)
		x.out = append(append(append(x.out, ' '), http.StatusText(status)...), "\r\n"...)
	}
	x.bare = status == http.StatusNoContent || status == http.StatusNotModified

	x.now = time.Now()
	if second := x.now.Unix(); second != x.dateOf {
		x.dateOf = second
		x.date = append(x.now.UTC().AppendFormat(append(x.date[:0], "Date: "...), http.TimeFormat), "\r\n"...)
	}
	x.out = append(x.out, x.date...)

	if x.unread {
		x.skipBody()
	}
	c := x.conn
	c.closing = c.closing || x.unread || x.Header().ConnectionClose() || c.server.draining.Load()
	if c.closing {
		x.Fields("Connection: close\r\n")
	} else if !x.Header().IsHTTP11() {
		x.Fields("Connection: keep-alive\r\n")
	}
}

// Fields adds constant header lines, each of which ends in CRLF.
func (x *Exchange) Fields(lines string) { x.out = append(x.out, lines...) }

// Field adds a header field. The value must be one that [ValidValue] accepts.
func (x *Exchange) Field(name, value string) {
	x.out = append(append(append(append(x.out, name...), ": "...), value...), "\r\n"...)
}

// BytesField is Field for a value that was built in a buffer.
func (x *Exchange) BytesField(name string, value []byte) {
	x.out = append(append(append(append(x.out, name...), ": "...), value...), "\r\n"...)
}

// IntField adds a header field whose value is a number.
func (x *Exchange) IntField(name string, value int64) {
	x.out = append(strconv.AppendInt(append(append(x.out, name...), ": "...), value, 10), "\r\n"...)
}

// ValidValue reports whether s can be a field's value: it has no control
// character but the tab, and so cannot end the field.
func ValidValue(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' && s[i] != '\t' || s[i] == 0x7f {
			return false
		}
	}
	return true
}

// Send ends the reply with body, and returns when the socket has taken it all
// or the connection has failed. It leaves the body out in answer to HEAD.
func (x *Exchange) Send(body []byte) {
	if !x.endHead(int64(len(body))) {
		body = nil
	}
	if len(body) <= maxInline {
		x.out, body = append(x.out, body...), nil
	}
	x.conn.write(x.out, body)
}

// Stream ends the head, for a body that the caller writes in parts, length
// bytes in all.
func (x *Exchange) Stream(length int64) io.Writer {
	wanted := x.endHead(length)
	x.conn.write(x.out, nil)
	if !wanted {
		return io.Discard
	}
	return bodyWriter{x.conn}
}

// endHead reports whether a body is to follow.
func (x *Exchange) endHead(length int64) bool {
	if !x.bare {
		x.IntField("Content-Length", length)
	}
	x.Fields("\r\n")
	x.sent = true
	return !x.bare && (!x.parsed || !x.Header().IsHead())
}

type bodyWriter struct{ c *conn }

func (w bodyWriter) Write(p []byte) (int, error) {
	if w.c.write(nil, p); w.c.failed {
		return 0, net.ErrClosed
	}
	return len(p), nil
}
