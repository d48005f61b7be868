package wire

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"slices"
)

// Protobuf's wire types. A field's tag is its number<<3 | its type.
const (
	typeVarint  = 0
	typeFixed64 = 1
	typeBytes   = 2
	typeFixed32 = 5

	maxFieldNumber = 1<<29 - 1
)

type message interface {
	encode(e *encoder)
	decode(d decoder)
}

// encoder appends fields. As proto3 does, it leaves out zero scalars.
type encoder struct{ buf []byte }

func (e *encoder) tag(field, wireType int) {
	e.buf = append(e.buf, byte(field<<3|wireType)) // every field number is below 16
}

// varint writes its field even if it is zero, as a member of a oneof needs.
func (e *encoder) varint(field int, v uint64) {
	e.tag(field, typeVarint)
	e.buf = binary.AppendUvarint(e.buf, v)
}

func (e *encoder) uint(field int, v uint64) {
	if v != 0 {
		e.varint(field, v)
	}
}

func (e *encoder) sint(field int, v int64) { e.uint(field, zigzag(v)) }

func (e *encoder) bool(field int, v bool) {
	if v {
		e.varint(field, 1)
	}
}

func (e *encoder) string(field int, v string) {
	if v != "" {
		element(e, field, v)
	}
}

func (e *encoder) bytes(field int, v []byte) {
	if len(v) > 0 {
		element(e, field, v)
	}
}

// element writes its field even if it is empty, as a repeated field or a
// member of a oneof needs.
func element[T string | []byte](e *encoder, field int, v T) {
	// The spare room is for the lengths of the enclosing messages, so that a
	// large value is not copied into a larger buffer for a few bytes more.
	e.buf = slices.Grow(e.buf, len(v)+32)
	e.tag(field, typeBytes)
	e.buf = binary.AppendUvarint(e.buf, uint64(len(v)))
	e.buf = append(e.buf, v...)
}

func (e *encoder) message(field int, m message) {
	start := e.begin(field)
	m.encode(e)
	e.end(start)
}

// begin opens a nested message, with one byte set aside for its length.
func (e *encoder) begin(field int) (start int) {
	e.tag(field, typeBytes)
	e.buf = append(e.buf, 0)
	return len(e.buf)
}

// end fills in the length, moving the message up if that takes more than a byte.
func (e *encoder) end(start int) {
	size := len(e.buf) - start
	if extra := (bits.Len(uint(size)) - 1) / 7; extra > 0 {
		e.buf = slices.Grow(e.buf, extra)[:len(e.buf)+extra]
		copy(e.buf[start+extra:], e.buf[start:])
	}
	binary.PutUvarint(e.buf[start-1:], uint64(size))
}

// decoder steps through the fields of one message. A message ignores the tags
// that it does not know. The decoders of a frame share one error, and the
// first failure stops them all.
type decoder struct {
	rest []byte
	err  *error

	tag  uint64
	num  uint64 // the value of a numeric field
	data []byte // the value of a length-delimited one
}

func (d *decoder) next() bool {
	if len(d.rest) == 0 || *d.err != nil {
		return false
	}
	d.tag = d.varint()
	if field := d.tag >> 3; field == 0 || field > maxFieldNumber {
		*d.err = errMalformed
	}
	switch d.tag & 7 {
	case typeVarint:
		d.num = d.varint()
	case typeBytes:
		d.data = d.take(d.varint())
	case typeFixed64:
		if b := d.take(8); b != nil {
			d.num = binary.LittleEndian.Uint64(b)
		}
	case typeFixed32:
		d.take(4)
	default:
		*d.err = errMalformed
	}
	return *d.err == nil
}

func (d *decoder) varint() uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 {
		*d.err = errMalformed
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) take(n uint64) []byte {
	if n > uint64(len(d.rest)) {
		*d.err = errMalformed
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) nested() decoder { return decoder{rest: d.data, err: d.err} }

func (d *decoder) sint() int64 { return int64(d.num>>1) ^ -int64(d.num&1) }

func (d *decoder) sint32() int32 { return int32(uint32(d.num)>>1) ^ -int32(d.num&1) }

// limit fails the frame if a list that holds n elements may not take another.
// Two bytes on the wire can stand for a hundred in memory.
func (d *decoder) limit(n, most int, what string) {
	if n >= most {
		*d.err = fmt.Errorf("more than %d %s", most, what)
	}
}

func zigzag(v int64) uint64 { return uint64(v<<1) ^ uint64(v>>63) }
