package wire

import (
	"maps"
	"slices"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// HostCall asks the host to do something for one of the calls in flight.
type HostCall struct {
	Parent uint64
	// Op is nil in a decoded call of a kind that this version does not know.
	Op Op
}

// Op is a pointer to a Fetch, ReadFile, Query, Exec or Keys.
type Op interface {
	message
	opField() int
}

func (*Fetch) opField() int    { return 2 }
func (*ReadFile) opField() int { return 3 }
func (*Query) opField() int    { return 4 }
func (*Exec) opField() int     { return 5 }
func (*Keys) opField() int     { return 6 }

func (m *HostCall) encode(e *encoder) {
	e.uint(1, m.Parent)
	if m.Op != nil {
		e.message(m.Op.opField(), m.Op)
	}
}

func (m *HostCall) decode(d decoder) {
	for d.next() {
		switch d.tag {
		case 1<<3 | typeVarint:
			m.Parent = d.num
			continue
		case 2<<3 | typeBytes:
			m.Op = new(Fetch)
		case 3<<3 | typeBytes:
			m.Op = new(ReadFile)
		case 4<<3 | typeBytes:
			m.Op = new(Query)
		case 5<<3 | typeBytes:
			m.Op = new(Exec)
		case 6<<3 | typeBytes:
			m.Op = new(Keys)
		default:
			continue
		}
		m.Op.decode(d.nested())
	}
}

// HostReply ends a HostCall with an error, or with the field that fits its Op.
type HostReply struct {
	Err      *Error
	Response hostcall.Response
	File     []byte
	Rows     hostcall.Rows
	Exec     hostcall.ExecResult
}

func (m *HostReply) encode(e *encoder) {
	if m.Err != nil {
		e.message(1, m.Err)
	}
	if m.Response.Status != 0 {
		e.message(2, (*response)(&m.Response))
	}
	e.bytes(3, m.File)
	if len(m.Rows.Columns) > 0 {
		e.message(4, (*rows)(&m.Rows))
	}
	if m.Exec != (hostcall.ExecResult{}) {
		e.message(5, (*execResult)(&m.Exec))
	}
}

func (m *HostReply) decode(d decoder) {
	for d.next() {
		switch d.tag {
		case 1<<3 | typeBytes:
			m.Err = new(Error)
			m.Err.decode(d.nested())
		case 2<<3 | typeBytes:
			(*response)(&m.Response).decode(d.nested())
		case 3<<3 | typeBytes:
			m.File = d.data
		case 4<<3 | typeBytes:
			(*rows)(&m.Rows).decode(d.nested())
		case 5<<3 | typeBytes:
			(*execResult)(&m.Exec).decode(d.nested())
		}
	}
}

// Fetch is an HTTP request.
type Fetch hostcall.Request

func (m *Fetch) encode(e *encoder) {
	e.string(1, m.Method)
	e.string(2, m.URL)
	e.header(3, m.Header)
	e.bytes(4, m.Body)
}

func (m *Fetch) decode(d decoder) {
	for values := 0; d.next(); {
		switch d.tag {
		case 1<<3 | typeBytes:
			m.Method = string(d.data)
		case 2<<3 | typeBytes:
			m.URL = string(d.data)
		case 3<<3 | typeBytes:
			d.limit(values, MaxPairs, "header values")
			values++
			m.Header = addToHeader(m.Header, d.pair())
		case 4<<3 | typeBytes:
			m.Body = d.data
		}
	}
}

type response hostcall.Response

func (m *response) encode(e *encoder) {
	e.uint(1, uint64(m.Status))
	e.header(2, m.Header)
	e.bytes(3, m.Body)
}

func (m *response) decode(d decoder) {
	for d.next() {
		switch d.tag {
		case 1<<3 | typeVarint:
			m.Status = int(uint32(d.num))
		case 2<<3 | typeBytes:
			m.Header = addToHeader(m.Header, d.pair())
		case 3<<3 | typeBytes:
			m.Body = d.data
		}
	}
}

func (e *encoder) header(field int, header map[string][]string) {
	if len(header) == 0 {
		return
	}
	for _, name := range slices.Sorted(maps.Keys(header)) {
		for _, value := range header[name] {
			e.pair(field, Pair{name, value})
		}
	}
}

func addToHeader(header map[string][]string, p Pair) map[string][]string {
	if header == nil {
		header = make(map[string][]string)
	}
	header[p.Name] = append(header[p.Name], p.Value)
	return header
}

// ReadFile asks for a file of a granted folder.
type ReadFile struct{ Grant, Name string }

func (m *ReadFile) encode(e *encoder) {
	e.string(1, m.Grant)
	e.string(2, m.Name)
}

func (m *ReadFile) decode(d decoder) {
	for d.next() {
		switch d.tag {
		case 1<<3 | typeBytes:
			m.Grant = string(d.data)
		case 2<<3 | typeBytes:
			m.Name = string(d.data)
		}
	}
}

// Keys is a part of the answer to ListKeys.
type Keys struct{ Keys []string }

func (m *Keys) encode(e *encoder) {
	for _, key := range m.Keys {
		element(e, 1, key)
	}
}

func (m *Keys) decode(d decoder) {
	for d.next() {
		if d.tag == 1<<3|typeBytes {
			d.limit(len(m.Keys), MaxKeys, "keys in one call")
			m.Keys = append(m.Keys, string(d.data))
		}
	}
}
