package peerhttp

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/valyala/fasthttp"
	"google.golang.org/protobuf/proto"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/directio"
)

const (
	pathPrefix   = "/ringfill/v1/"
	protobufType = "application/x-protobuf"
	fromHeader   = "Ringfill-From"

	// keptBuffer is the largest buffer that outlives its message.
	keptBuffer = 32 << 10
)

// A call is one of the protocol's requests, named as in its path.
type call string

const (
	callHello      call = "hello"
	callGet        call = "get"
	callBatch      call = "batch"
	callHeld       call = "held"
	callPut        call = "put"
	callDelete     call = "delete"
	callInvalidate call = "invalidate"
	callHandoff    call = "handoff"
)

func (c call) lane() lane {
	switch c {
	case callHello:
		return probeLane
	case callDelete, callInvalidate, callHandoff:
		return controlLane
	}
	return dataLane
}

var (
	// errRejected marks an answer that no retry will change.
	errRejected = errors.New("rejected")
	// errCutShort marks a request that was sent, or may have been, and not answered.
	errCutShort = errors.New("no answer")
)

// call is exchange on behalf of a read or a write.
func (m *member) call(ctx context.Context, c call, request, reply proto.Message) error {
	return m.account(ctx, c, time.Now(), m.exchange(ctx, c, request, reply))
}

// account reports a call that has ended, and turns its error into one for the
// cache. A member that did not answer is marked down.
func (m *member) account(ctx context.Context, c call, began time.Time, err error) error {
	if report := m.node.opt.OnCall; report != nil {
		report(m.name, string(c), time.Since(began), err)
	}
	if err == nil || errors.Is(err, cache.ErrOverloaded) || errors.Is(err, cache.ErrTooLarge) {
		return err
	}
	switch {
	case ctx.Err() != nil: // it may only be slow; a hello will tell
		m.nudge()
	case !errors.Is(err, errReset):
		m.markDown(err)
	}
	return m.unreachable(err)
}

// exchange sends one request of the native protocol and decodes the reply.
func (m *member) exchange(ctx context.Context, c call, request, reply proto.Message) error {
	n := m.node
	encode := func(b []byte, host string) ([]byte, error) {
		b = append(append(b, "POST "+pathPrefix...), c...)
		b = append(append(b, " HTTP/1.1\r\nHost: "...), host...)
		b = append(append(b, "\r\nContent-Type: "+protobufType+"\r\n"+fromHeader+": "...), n.opt.Self...)
		if n.token != "" {
			b = append(append(b, "\r\nAuthorization: "...), n.token...)
		}
		b = strconv.AppendInt(append(b, "\r\nContent-Length: "...), int64(proto.Size(request)), 10)
		return proto.MarshalOptions{}.MarshalAppend(append(b, "\r\n\r\n"...), request)
	}
	return m.roundTrip(ctx, c, encode, func(res *fasthttp.Response) error {
		switch status := res.StatusCode(); status {
		case fasthttp.StatusOK:
			if err := proto.Unmarshal(res.Body(), reply); err != nil {
				return fmt.Errorf("%w: %w: its reply is not of the peer protocol", errCutShort, errRejected)
			}
			return nil
		case fasthttp.StatusUnauthorized:
			return fmt.Errorf("%w: its cluster secret is not ours", errRejected)
		case fasthttp.StatusRequestEntityTooLarge:
			return fmt.Errorf("%w for the member %s", cache.ErrTooLarge, m.name)
		case fasthttp.StatusNotFound:
			return fmt.Errorf("%w: it does not speak this peer protocol; is that the address of its cluster listener?", errRejected)
		default:
			return fmt.Errorf("%w: %w with status %d", errCutShort, errRejected, status)
		}
	})
}

// roundTrip sends the request that encode appends, and hands decode the reply.
func (m *member) roundTrip(ctx context.Context, c call, encode func(b []byte, host string) ([]byte, error), decode func(*fasthttp.Response) error) error {
	res := fasthttp.AcquireResponse()
	defer func() {
		res.ReleaseBody(keptBuffer)
		fasthttp.ReleaseResponse(res)
	}()
	for fresh := false; ; fresh = true {
		conn, err := m.pool.get(ctx, c.lane(), fresh)
		if err != nil {
			return err
		}
		request, err := encode(conn.scratch[:0], conn.addr)
		if err != nil {
			m.pool.put(conn, c.lane(), true)
			return err
		}
		if cap(request) <= keptBuffer {
			conn.scratch = request
		}

		reused := !conn.idleSince.IsZero()
		stop := context.AfterFunc(ctx, func() { conn.raw.Close() })
		if err = directio.Ask(conn.Conn, request); err == nil {
			err = res.ReadLimitBody(conn.reader, m.node.groups.Load().maxMessage)
		}
		inTime := stop()
		ours := m.pool.put(conn, c.lane(), inTime && err == nil && !res.ConnectionClose() && conn.reader.Buffered() == 0)
		switch {
		case err == nil:
			return decode(res)
		case errors.Is(err, fasthttp.ErrBodyTooLarge):
			return fmt.Errorf("%w: the value from %s is %w for this node's max_value", cache.ErrLoadFailed, m.name, cache.ErrTooLarge)
		case !inTime:
			return fmt.Errorf("%w in time", errCutShort)
		case !ours:
			return fmt.Errorf("%w: %w", errCutShort, errReset)
		case !reused || c == callPut:
			return fmt.Errorf("%w: %.200s", errCutShort, err.Error())
		}
		// The connection may have died while it was idle. Any call but a put can
		// be made twice.
	}
}
