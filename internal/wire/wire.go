// Package wire encodes and decodes the frames of the loader protocol, whose
// schema is proto/loader.proto.
//
// It is written by hand because the protobuf library's reflection would double
// the size and the compile time of every wasm loader, and because the host
// must bound what a guest's frame can make it allocate. Tests hold it to the
// generated code in loaderpb.
package wire

import (
	"errors"
	"fmt"
)

// Version is the version of the protocol, which both sides state in Hello.
const Version = 1

// Limits on what a guest sends. A guest that passes one breaks the protocol.
const (
	MaxHostCalls = 256   // unanswered host calls of one load
	MaxPairs     = 1024  // header values of a request, or attributes of a log line
	MaxArgs      = 32766 // arguments of a statement
	MaxKeys      = 4096  // keys in one Keys
)

// MaxFrame returns the size of the largest frame for a group's max_value. It
// is never small, because a loader may fetch much more than it keeps.
func MaxFrame(maxValue int64) int {
	const least, most, envelope = 16 << 20, 1 << 30, 1 << 20
	return int(min(max(maxValue, least), most)) + envelope
}

// Frame is one step of the conversation.
type Frame struct {
	ID uint64
	// Body is nil in a decoded frame of a kind that this version does not know.
	Body Body
}

// Body is a pointer to a Hello, Load, Store, ListKeys, Result, Cancel,
// HostCall, HostReply, Log or Ping.
type Body interface {
	message
	bodyField() int
}

// Side is one end of the conversation.
type Side uint8

// The two sides.
const (
	Host Side = 1 << iota
	Guest
)

// Append appends the encoding of f to buf.
func (f Frame) Append(buf []byte) []byte {
	e := encoder{buf}
	f.encode(&e)
	return e.buf
}

func (f Frame) encode(e *encoder) {
	e.uint(1, f.ID)
	start := e.begin(f.Body.bodyField())
	f.Body.encode(e)
	e.end(start)
}

// Buffer encodes one frame after another without allocating. Its zero value is ready.
type Buffer struct{ e encoder }

// Encode returns the encoding of f, which is valid until the next call.
func (b *Buffer) Encode(f Frame) []byte {
	const kept = 64 << 10 // a larger buffer is left to the collector
	b.e.buf = b.e.buf[:0]
	f.encode(&b.e)
	frame := b.e.buf
	if cap(frame) > kept {
		b.e.buf = nil
	}
	return frame
}

// Decode reads a frame that the given side sent. The frame's byte slices point
// into data. A body that only the other side may send is an error.
func Decode(data []byte, from Side) (Frame, error) {
	var f Frame
	var err error
	for d := (decoder{rest: data, err: &err}); d.next(); {
		if d.tag == 1<<3|typeVarint {
			f.ID = d.num
			continue
		}
		body, senders := newBody(d.tag)
		if body == nil {
			continue
		}
		if senders&from == 0 {
			return Frame{}, fmt.Errorf("a %T frame goes the other way", body)
		}
		body.decode(d.nested())
		f.Body = body
	}
	if err != nil {
		return Frame{}, err
	}
	return f, nil
}

// newBody returns an empty body for a tag of Frame, and the sides that may send it.
func newBody(tag uint64) (Body, Side) {
	switch tag {
	case 2<<3 | typeBytes:
		return new(Hello), Host | Guest
	case 3<<3 | typeBytes:
		return new(Load), Host
	case 4<<3 | typeBytes:
		return new(Store), Host
	case 5<<3 | typeBytes:
		return new(ListKeys), Host
	case 6<<3 | typeBytes:
		return new(Result), Guest
	case 7<<3 | typeBytes:
		return new(Cancel), Host | Guest
	case 8<<3 | typeBytes:
		return new(HostCall), Guest
	case 9<<3 | typeBytes:
		return new(HostReply), Host
	case 10<<3 | typeBytes:
		return new(Log), Guest
	case 11<<3 | typeBytes:
		return new(Ping), Host | Guest
	}
	return nil, 0
}

func (*Hello) bodyField() int     { return 2 }
func (*Load) bodyField() int      { return 3 }
func (*Store) bodyField() int     { return 4 }
func (*ListKeys) bodyField() int  { return 5 }
func (*Result) bodyField() int    { return 6 }
func (*Cancel) bodyField() int    { return 7 }
func (*HostCall) bodyField() int  { return 8 }
func (*HostReply) bodyField() int { return 9 }
func (*Log) bodyField() int       { return 10 }
func (*Ping) bodyField() int      { return 11 }

// AppendToBatch appends an encoded frame to an encoded Batch, which may be empty.
func AppendToBatch(batch, frame []byte) []byte {
	e := encoder{batch}
	element(&e, 1, frame)
	return e.buf
}

// SplitBatch calls each for the frames of an encoded Batch, which point into
// it, and stops at the first error.
func SplitBatch(batch []byte, each func(frame []byte) error) error {
	var err error
	for d := (decoder{rest: batch, err: &err}); d.next(); {
		if d.tag == 1<<3|typeBytes {
			err = each(d.data)
		}
	}
	return err
}

var errMalformed = errors.New("not a well-formed protobuf message")
