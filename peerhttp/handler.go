package peerhttp

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/valyala/fasthttp"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/peerhttp/internal/peerpb"
)

// maxFields bounds the repeated fields of a request, which take many times
// their size on the wire once they are decoded.
const maxFields = 2*maxOutbox + 2*maxMembers

var errNoSuchCall = errors.New("no such call")

// serveNative answers one request of the native protocol.
func (n *Node) serveNative(ctx *fasthttp.RequestCtx) {
	h := &ctx.Request.Header
	name, ok := bytes.CutPrefix(h.RequestURI(), []byte(pathPrefix))
	var reply proto.Message
	err := errNoSuchCall
	if ok && h.IsPost() && string(h.ContentType()) == protobufType {
		reply, err = n.dispatch(call(name), h.Peek(fromHeader), ctx.PostBody())
	}
	switch {
	case errors.Is(err, errNoSuchCall):
		ctx.Error("this is a Ringfill peer listener; clients use the address under listen\n", fasthttp.StatusNotFound)
	case err != nil:
		ctx.Error("malformed message\n", fasthttp.StatusBadRequest)
	default:
		writeMessage(ctx, reply)
	}
}

func writeMessage(ctx *fasthttp.RequestCtx, msg proto.Message) {
	body, err := proto.Marshal(msg)
	if err != nil {
		ctx.Error("cannot encode the reply\n", fasthttp.StatusInternalServerError)
		return
	}
	ctx.SetContentType(protobufType)
	ctx.Response.SetBodyRaw(body)
}

func (n *Node) dispatch(c call, from, body []byte) (proto.Message, error) {
	switch c {
	case callHello:
		var request peerpb.Hello
		if err := decode(body, &request); err != nil {
			return nil, err
		}
		return n.answerHello(&request), nil
	case callGet, callBatch, callHeld:
		var request peerpb.Read
		if err := decode(body, &request); err != nil {
			return nil, err
		}
		if count := len(request.Keys); count > cache.MaxBatch || c != callBatch && count != 1 {
			return nil, fmt.Errorf("%d keys", count)
		}
		return n.answerRead(c, &request), nil
	case callPut, callDelete:
		var request peerpb.Write
		if err := decode(body, &request); err != nil {
			return nil, err
		}
		answer := encodeAnswer(cache.Answer{Err: n.applyWrite(c, &request)})
		return &peerpb.Answers{Answers: []*peerpb.Answer{answer}}, nil
	case callInvalidate:
		var request peerpb.Invalidations
		if err := decode(body, &request); err != nil {
			return nil, err
		}
		n.applyInvalidations(string(from), &request)
		return new(peerpb.Receipt), nil
	case callHandoff:
		var request peerpb.Handoff
		if err := decode(body, &request); err != nil {
			return nil, err
		}
		if len(request.Keys) != len(request.Answers) {
			return nil, errors.New("keys and answers differ in number")
		}
		return n.adopt(string(from), &request), nil
	}
	return nil, errNoSuchCall
}

func decode(body []byte, msg proto.Message) error {
	fields := 0
	for rest := body; len(rest) > 0; fields++ {
		_, _, size := protowire.ConsumeField(rest)
		if size < 0 {
			return protowire.ParseError(size)
		}
		if fields == maxFields {
			return errors.New("too many fields")
		}
		rest = rest[size:]
	}
	return proto.Unmarshal(body, msg)
}

func noSuchGroup(name string) error {
	return fmt.Errorf("%w: it has no group %.64q", cache.ErrUnreachable, name)
}

func (n *Node) answerRead(c call, request *peerpb.Read) *peerpb.Answers {
	ctx := cache.WithTraceparent(n.ctx, request.Traceparent)
	reply := &peerpb.Answers{Answers: make([]*peerpb.Answer, len(request.Keys))}
	switch g := n.group(request.Group); {
	case g == nil:
		for i := range reply.Answers {
			reply.Answers[i] = encodeAnswer(cache.Answer{Err: noSuchGroup(request.Group)})
		}
	case c == callGet:
		reply.Answers[0] = encodeAnswer(g.Local().Get(ctx, string(request.Keys[0])))
	case c == callHeld:
		reply.Answers[0] = encodeAnswer(g.Local().Held(string(request.Keys[0])))
	default:
		keys := make([]string, len(request.Keys))
		for i, key := range request.Keys {
			keys[i] = string(key)
		}
		for i, a := range g.Local().GetBatch(ctx, keys) {
			reply.Answers[i] = encodeAnswer(a)
		}
	}
	return reply
}

func (n *Node) applyWrite(c call, request *peerpb.Write) error {
	g := n.group(request.Group)
	if g == nil {
		return noSuchGroup(request.Group)
	}
	if c == callDelete {
		g.Local().Delete(string(request.Key))
		return nil
	}
	if _, ok := n.sentAt(request.Stamp); !ok {
		return fmt.Errorf("%w: the write came too late", cache.ErrUnreachable)
	}
	return g.Local().Put(cache.WithTraceparent(n.ctx, request.Traceparent), string(request.Key), cache.Value{
		Data:        request.Value,
		ContentType: string(request.ContentType),
		TTL:         millis(request.TtlMs),
		NoStore:     request.NoStore,
		NoStale:     request.NoStale,
	})
}
