package rewrite

import (
	"encoding/binary"
	"fmt"
	"math"
)

// Value types, and the other bytes that stand for types.
const (
	typeI32       = 0x7f
	typeI64       = 0x7e
	typeV128      = 0x7b
	typeFuncRef   = 0x70
	typeExternRef = 0x6f
	funcType      = 0x60
	emptyBlock    = 0x40
)

// reader takes a module apart. After its first failure it holds no bytes and
// returns zeros, so that callers check for an error only at the end.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf(format, args...)
	}
	r.rest = nil
}

func (r *reader) take(n uint32) []byte {
	if uint64(n) > uint64(len(r.rest)) {
		r.fail("it ends too soon")
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) byte() byte {
	if len(r.rest) == 0 {
		r.fail("it ends too soon")
		return 0
	}
	b := r.rest[0]
	r.rest = r.rest[1:]
	return b
}

// bytes reads a length and that many bytes.
func (r *reader) bytes() []byte { return r.take(r.u32()) }

func (r *reader) u32() uint32 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 || n > binary.MaxVarintLen32 || v > math.MaxUint32 {
		r.fail("a number is malformed")
		return 0
	}
	r.rest = r.rest[n:]
	return uint32(v)
}

// signed reads a signed LEB128 number of at most the given width.
func (r *reader) signed(bits int) int64 {
	var v int64
	for shift := 0; shift < bits; shift += 7 {
		b := r.byte()
		v |= int64(b&0x7f) << shift
		if b >= 0x80 {
			continue
		}
		if shift == 63 {
			if b == 0 || b == 0x7f {
				return v
			}
			break
		}
		v = v << (57 - shift) >> (57 - shift)
		if top := v >> (bits - 1); top == 0 || top == -1 {
			return v
		}
		break
	}
	r.fail("a number is malformed")
	return 0
}

// count reads the length of a vector whose elements take at least a byte each.
func (r *reader) count(what string, limit uint32) uint32 {
	switch n := r.u32(); {
	case uint64(n) > uint64(len(r.rest)):
		r.fail("it is too short for %d %s", n, what)
	case n > limit:
		r.fail("it has %d %s, and the limit is %d", n, what, limit)
	default:
		return n
	}
	return 0
}

// index reads an index into a space of n things.
func (r *reader) index(what string, n uint32) uint32 {
	i := r.u32()
	if i >= n {
		r.fail("there is no %s %d", what, i)
		return 0
	}
	return i
}

func (r *reader) valueType() byte {
	t := r.byte()
	if !isValueType(t) {
		r.fail("type %#x is not part of WebAssembly 2.0", t)
	}
	return t
}

func (r *reader) refType() byte {
	t := r.byte()
	if t != typeFuncRef && t != typeExternRef {
		r.fail("reference type %#x is not part of WebAssembly 2.0", t)
	}
	return t
}

func isValueType(t byte) bool {
	return t >= typeV128 && t <= typeI32 || t == typeFuncRef || t == typeExternRef
}

// limits reads the least and greatest size of a table or a memory.
func (r *reader) limits() (least, most uint32) {
	switch flags := r.byte(); flags {
	case 0:
		return r.u32(), math.MaxUint32
	case 1:
		return r.u32(), r.u32()
	}
	r.fail("shared and 64-bit memories and tables are not supported")
	return 0, 0
}

func appendU32(b []byte, v uint32) []byte { return binary.AppendUvarint(b, uint64(v)) }

func appendSigned(b []byte, v int64) []byte {
	for v < -64 || v >= 64 {
		b = append(b, byte(v)|0x80)
		v >>= 7
	}
	return append(b, byte(v)&0x7f)
}

func appendBytes(b, data []byte) []byte { return append(appendU32(b, uint32(len(data))), data...) }

// extend returns an encoded vector with more elements at its end.
func extend(vector []byte, elements ...[]byte) []byte {
	r := &reader{rest: vector}
	out := appendU32(nil, r.u32()+uint32(len(elements)))
	out = append(out, r.rest...)
	for _, e := range elements {
		out = append(out, e...)
	}
	return out
}
