package sdk

import (
	"context"
	"fmt"
	"slices"

	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/internal/wire"
)

var _ hostcall.Host = (*call)(nil)

// hostCall is a call of ours that the host has not answered yet.
type hostCall struct {
	id     uint64
	parent *call
	// reply takes the host's reply, and with it the relay's baton, or else
	// nil when the parent ends.
	reply chan *wire.HostReply
	gone  bool // its caller has stopped waiting; guarded by guest.mu
}

func (c *call) Setting(name string) string { return c.guest.settings[name] }

func (c *call) Fetch(ctx context.Context, req hostcall.Request) (hostcall.Response, error) {
	values := 0
	for _, v := range req.Header {
		values += len(v)
	}
	if values > wire.MaxPairs {
		return hostcall.Response{}, fmt.Errorf("the request has %d header values, and the limit is %d", values, wire.MaxPairs)
	}
	reply, err := c.ask(ctx, (*wire.Fetch)(&req))
	return reply.Response, err
}

func (c *call) ReadFile(ctx context.Context, grant, name string) ([]byte, error) {
	reply, err := c.ask(ctx, &wire.ReadFile{Grant: grant, Name: name})
	return reply.File, err
}

func (c *call) Query(ctx context.Context, grant, text string, args []hostcall.Cell) (hostcall.Rows, error) {
	if err := checkArgs(args); err != nil {
		return hostcall.Rows{}, err
	}
	reply, err := c.ask(ctx, &wire.Query{Statement: wire.Statement{Grant: grant, Text: text, Args: args}})
	return reply.Rows, err
}

func (c *call) Exec(ctx context.Context, grant, text string, args []hostcall.Cell) (hostcall.ExecResult, error) {
	if err := checkArgs(args); err != nil {
		return hostcall.ExecResult{}, err
	}
	reply, err := c.ask(ctx, &wire.Exec{Statement: wire.Statement{Grant: grant, Text: text, Args: args}})
	return reply.Exec, err
}

func checkArgs(args []hostcall.Cell) error {
	if len(args) > wire.MaxArgs {
		return fmt.Errorf("the statement has %d arguments, and the limit is %d", len(args), wire.MaxArgs)
	}
	return nil
}

// ask makes one host call. It gives up when ctx ends or when c does: ctx need
// not descend from c's cancellation.
func (c *call) ask(ctx context.Context, op wire.Op) (wire.HostReply, error) {
	g := c.guest
	var done <-chan struct{}
	if own, _ := ctx.(*call); own != c { // c's own end is heard on the reply channel
		if err := ctx.Err(); err != nil {
			return wire.HostReply{}, err
		}
		done = ctx.Done()
	}
	h, err := c.register(ctx, done)
	if err != nil {
		return wire.HostReply{}, err
	}
	if err := g.send(h.id, &wire.HostCall{Parent: c.id, Op: op}); err != nil {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.forget(h)
		return wire.HostReply{}, err
	}

	reply := g.await(h, done)
	if reply == nil {
		if err = ctx.Err(); err == nil {
			err = c.Err()
		}
		if _, ok := op.(*wire.Exec); ok {
			err = fmt.Errorf("%w: %w", ErrUnknownOutcome, err)
		}
		return wire.HostReply{}, err
	}
	g.relay.drop()
	if reply.Err != nil {
		return wire.HostReply{}, reply.Err
	}
	return *reply, nil
}

// register waits until c may make another host call, and numbers it.
func (c *call) register(ctx context.Context, done <-chan struct{}) (*hostCall, error) {
	g := c.guest
	g.mu.Lock()
	for c.err == nil && len(c.hostCalls) == wire.MaxHostCalls {
		if c.freed == nil {
			c.freed = make(chan struct{}, 1)
		}
		g.mu.Unlock()
		select {
		case <-c.freed:
		case <-done:
			return nil, ctx.Err()
		}
		g.mu.Lock()
	}
	defer g.mu.Unlock()
	defer c.announceRoom() // to the next who waits
	if c.err != nil {
		return nil, c.err
	}
	g.lastID++
	h := &hostCall{id: g.lastID, parent: c, reply: make(chan *wire.HostReply, 1)}
	g.hostCalls[h.id] = h
	c.hostCalls = append(c.hostCalls, h)
	return h, nil
}

// await returns the reply, or nil if done is closed or the parent ends first.
func (g *guest) await(h *hostCall, done <-chan struct{}) *wire.HostReply {
	if done == nil {
		return <-h.reply
	}
	select {
	case reply := <-h.reply:
		return reply
	case <-done:
	}
	g.mu.Lock()
	h.gone = true
	answered := len(h.reply) > 0
	g.mu.Unlock()
	if answered {
		return <-h.reply
	}
	_ = g.send(h.id, &wire.Cancel{}) // the host still replies, which makes room
	return nil
}

// deliver ends a host call, and reports whether its caller now has the baton.
func (g *guest) deliver(id uint64, reply *wire.HostReply) (passed bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	h := g.hostCalls[id]
	if h == nil {
		return false
	}
	g.forget(h)
	if !h.gone {
		h.reply <- reply
	}
	return !h.gone
}

// forget and announceRoom need guest.mu held.
func (g *guest) forget(h *hostCall) {
	c := h.parent
	delete(g.hostCalls, h.id)
	if i := slices.Index(c.hostCalls, h); i >= 0 {
		c.hostCalls = slices.Delete(c.hostCalls, i, i+1)
	}
	c.announceRoom()
}

func (c *call) announceRoom() {
	if c.freed != nil && len(c.hostCalls) < wire.MaxHostCalls {
		select {
		case c.freed <- struct{}{}:
		default:
		}
	}
}
