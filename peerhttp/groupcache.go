package peerhttp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/peerhttp/internal/peerpb"
)

const (
	groupcachePath = "/_groupcache/"
	// groupcacheFanOut is how many keys of a batch are asked of a member at once.
	groupcacheFanOut = 32
)

// groupcachePeer is a member that is asked in groupcache's protocol. It may be
// a stock node, or another Ringfill node, which says more in the same reply.
type groupcachePeer struct{ *member }

func (p groupcachePeer) Get(ctx context.Context, group, key string) cache.Answer {
	var a cache.Answer
	began := time.Now()
	err := p.request(ctx, callGet, group, key, func(res *fasthttp.Response) (err error) {
		a, err = p.decode(group, res)
		return err
	})
	if err = p.account(ctx, callGet, began, err); err != nil {
		return cache.Answer{Err: err}
	}
	return a
}

func (p groupcachePeer) decode(group string, res *fasthttp.Response) (cache.Answer, error) {
	var reply peerpb.GroupcacheReply
	status := res.StatusCode()
	if status == fasthttp.StatusOK || string(res.Header.ContentType()) == protobufType {
		if err := proto.Unmarshal(res.Body(), &reply); err != nil {
			return cache.Answer{}, fmt.Errorf("%w: its reply is not of groupcache's protocol", errRejected)
		}
	}
	switch g := p.node.group(group); {
	case reply.Ringfill != nil:
		reply.Ringfill.Value = reply.Value
		return decodeAnswer(reply.Ringfill, p.name), nil
	case status == fasthttp.StatusOK && g != nil:
		// A stock node's values never change, and it knows nothing of loaders' versions.
		return cache.Answer{Result: cache.Result{Data: reply.Value, TTL: cache.Forever}, Version: g.Local().Options().Version}, nil
	case status == fasthttp.StatusInternalServerError:
		return cache.Answer{Err: &remoteError{cache.ErrLoadFailed, p.name, clip(string(bytes.TrimSpace(res.Body())))}}, nil
	}
	return cache.Answer{Err: p.unreachable(fmt.Errorf("status %d for the group %q", status, group))}, nil
}

func (p groupcachePeer) GetBatch(ctx context.Context, group string, keys []string) []cache.Answer {
	answers := make([]cache.Answer, len(keys))
	var room atomic.Int64
	room.Store(cache.MaxBatchBytes)
	var asking errgroup.Group
	asking.SetLimit(groupcacheFanOut)
	for i, key := range keys {
		asking.Go(func() error {
			if answers[i] = p.Get(ctx, group, key); room.Add(-int64(len(answers[i].Data))) < 0 {
				room.Add(int64(len(answers[i].Data)))
				answers[i] = cache.Answer{Err: fmt.Errorf("%w for one batch", cache.ErrTooLarge)}
			}
			return nil
		})
	}
	_ = asking.Wait() // each key's error is in its answer
	return answers
}

func (p groupcachePeer) Held(context.Context, string, string) cache.Answer {
	return cache.Answer{Err: cache.ErrUnreachable}
}

func (p groupcachePeer) Put(context.Context, string, string, cache.Value) error {
	return p.node.Cluster().Writable()
}

func (p groupcachePeer) Delete(context.Context, string, string) error {
	return p.node.Cluster().Writable()
}

// probe asks for a group that nobody has. Any answer shows that the node lives.
func (p groupcachePeer) probe() error {
	ctx, cancel := context.WithTimeout(p.ctx, probeTimeout)
	defer cancel()
	if err := p.request(ctx, callHello, "ringfill probe", "x", func(*fasthttp.Response) error { return nil }); err != nil {
		return err
	}
	p.node.mu.Lock()
	p.reachable, p.settled, p.failed = true, true, false
	p.node.mu.Unlock()
	p.markUp()
	return nil
}

func (p groupcachePeer) request(ctx context.Context, c call, group, key string, decode func(*fasthttp.Response) error) error {
	// A stock server reads + as a plus, and its mux would tidy away a bare "..".
	escape := func(s string) string {
		return strings.ReplaceAll(strings.ReplaceAll(url.QueryEscape(s), "+", "%20"), ".", "%2E")
	}
	return p.roundTrip(ctx, c, func(b []byte, host string) ([]byte, error) {
		return fmt.Appendf(b, "GET %s%s/%s HTTP/1.1\r\nHost: %s\r\n\r\n", groupcachePath, escape(group), escape(key), host), nil
	}, decode)
}

// serveGroupcache answers one request of groupcache's protocol.
func (n *Node) serveGroupcache(ctx *fasthttp.RequestCtx) {
	group, key, err := parseGroupcachePath(string(ctx.Request.Header.RequestURI()))
	g := n.group(group)
	switch {
	case err != nil:
		ctx.Error(err.Error()+"\n", fasthttp.StatusBadRequest)
	case !ctx.IsGet():
		ctx.Error("groupcache's protocol has only reads\n", fasthttp.StatusMethodNotAllowed)
		ctx.Response.Header.Set(fasthttp.HeaderAllow, fasthttp.MethodGet)
	case g == nil:
		ctx.Error("no such group\n", fasthttp.StatusNotFound)
	default:
		a := g.Local().Get(n.ctx, key)
		reply := &peerpb.GroupcacheReply{Value: a.Data, Ringfill: encodeAnswer(a)}
		reply.Ringfill.Value = nil
		writeMessage(ctx, reply)
		if a.Err != nil {
			ctx.SetStatusCode(fasthttp.StatusInternalServerError)
		}
	}
}

// parseGroupcachePath reads + as a space, because stock clients send one so.
func parseGroupcachePath(uri string) (group, key string, err error) {
	rest, prefixed := strings.CutPrefix(uri, groupcachePath)
	group, key, both := strings.Cut(rest, "/")
	group, badGroup := url.QueryUnescape(group)
	key, badKey := url.QueryUnescape(key)
	if !prefixed || !both || badGroup != nil || badKey != nil {
		return "", "", errors.New("the path is not " + groupcachePath + "GROUP/KEY")
	}
	return group, key, nil
}
