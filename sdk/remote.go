package sdk

import (
	"context"
	"fmt"

	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/internal/wire"
)

// hostCall is a call of ours that the host has not answered yet.
type hostCall struct {
	parent *call
	reply  chan *wire.HostReply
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
	id, replies, err := c.register(ctx)
	if err != nil {
		return wire.HostReply{}, err
	}
	if err := g.send(id, &wire.HostCall{Parent: c.id, Op: op}); err != nil {
		g.deliver(id, nil)
		return wire.HostReply{}, err
	}
	select {
	case reply := <-replies:
		if reply.Err != nil {
			return wire.HostReply{}, reply.Err
		}
		return *reply, nil
	case <-ctx.Done():
		err = ctx.Err()
		_ = g.send(id, &wire.Cancel{}) // the host still replies, which frees the slot
	case <-c.ctx.Done():
		err = c.ctx.Err()
	}
	if _, ok := op.(*wire.Exec); ok {
		err = fmt.Errorf("%w: %w", ErrUnknownOutcome, err)
	}
	return wire.HostReply{}, err
}

// register waits until c may make another host call, and numbers it.
func (c *call) register(ctx context.Context) (id uint64, replies <-chan *wire.HostReply, err error) {
	if err := ctx.Err(); err != nil {
		return 0, nil, err
	}
	g := c.guest
	g.mu.Lock()
	if c.slots == nil {
		c.slots = make(chan struct{}, wire.MaxHostCalls)
		c.hostCalls = make(map[uint64]struct{})
	}
	g.mu.Unlock()

	select {
	case c.slots <- struct{}{}:
	case <-ctx.Done():
		return 0, nil, ctx.Err()
	case <-c.ctx.Done():
	}

	g.mu.Lock()
	defer g.mu.Unlock()
	if err := c.ctx.Err(); err != nil { // under the lock, so that finish sees all that is registered
		return 0, nil, err
	}
	g.lastID++
	h := &hostCall{parent: c, reply: make(chan *wire.HostReply, 1)}
	g.hostCalls[g.lastID] = h
	c.hostCalls[g.lastID] = struct{}{}
	return g.lastID, h.reply, nil
}

// deliver ends a host call, whether or not its caller still waits.
func (g *guest) deliver(id uint64, reply *wire.HostReply) {
	g.mu.Lock()
	defer g.mu.Unlock()
	h := g.hostCalls[id]
	if h == nil {
		return
	}
	delete(g.hostCalls, id)
	delete(h.parent.hostCalls, id)
	<-h.parent.slots
	h.reply <- reply
}
