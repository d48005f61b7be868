package peerhttp

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/peerhttp/internal/peerpb"
)

// nativePeer is a member as a group sees it.
type nativePeer struct{ *member }

func (m *member) Name() string { return m.name }

func (p nativePeer) Get(ctx context.Context, group, key string) cache.Answer {
	return p.read(ctx, callGet, group, key)[0]
}

func (p nativePeer) GetBatch(ctx context.Context, group string, keys []string) []cache.Answer {
	return p.read(ctx, callBatch, group, keys...)
}

func (p nativePeer) Held(ctx context.Context, group, key string) cache.Answer {
	return p.read(ctx, callHeld, group, key)[0]
}

func (p nativePeer) read(ctx context.Context, c call, group string, keys ...string) []cache.Answer {
	request := &peerpb.Read{Group: group, Keys: make([][]byte, len(keys)), Traceparent: traceparent(ctx)}
	for i, key := range keys {
		request.Keys[i] = []byte(key)
	}
	return p.ask(ctx, c, request, len(keys))
}

func (p nativePeer) Put(ctx context.Context, group, key string, v cache.Value) error {
	stamp, err := p.stamp(ctx)
	if err != nil {
		// The greeting was cut short, not the write, so its cause is not wrapped.
		return p.unreachable(errors.New(err.Error()))
	}
	request := &peerpb.Write{
		Group: group, Key: []byte(key), Traceparent: traceparent(ctx), Stamp: stamp,
		Value: v.Data, ContentType: []byte(v.ContentType), TtlMs: v.TTL.Milliseconds(), NoStore: v.NoStore, NoStale: v.NoStale,
	}
	if v.TTL > 0 {
		request.TtlMs = max(v.TTL, time.Millisecond).Milliseconds()
	}
	err = p.ask(ctx, callPut, request, 1)[0].Err
	if errors.Is(err, errCutShort) {
		return fmt.Errorf("%w: %s did not answer", cache.ErrUnknownOutcome, p.name)
	}
	return err
}

func (p nativePeer) Delete(ctx context.Context, group, key string) error {
	return p.ask(ctx, callDelete, &peerpb.Write{Group: group, Key: []byte(key)}, 1)[0].Err
}

// ask makes a call that is due count answers, and always returns that many.
func (p nativePeer) ask(ctx context.Context, c call, request proto.Message, count int) []cache.Answer {
	var reply peerpb.Answers
	err := p.call(ctx, c, request, &reply)
	if err == nil && len(reply.Answers) != count {
		err = p.unreachable(fmt.Errorf("%w: %d results for %d keys", errCutShort, len(reply.Answers), count))
	}
	if err != nil {
		return slices.Repeat([]cache.Answer{{Err: err}}, count)
	}
	answers := make([]cache.Answer, count)
	for i, a := range reply.Answers {
		answers[i] = decodeAnswer(a, p.name)
	}
	return answers
}

// traceparent returns ctx's trace as a protobuf string, which must be UTF-8.
func traceparent(ctx context.Context) string {
	return strings.ToValidUTF8(cache.Traceparent(ctx), "")
}
