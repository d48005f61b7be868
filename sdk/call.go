package sdk

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/internal/wire"
)

// call is a load, store or listing that the host asked for. It is also the
// hostcall.Host of that call's context.
type call struct {
	guest  *guest
	id     uint64
	ctx    context.Context
	cancel context.CancelFunc

	// Guarded by guest.mu, and made by the first host call.
	slots     chan struct{} // holds a token for each unanswered host call
	hostCalls map[uint64]struct{}
}

func (g *guest) begin(ctx context.Context, id uint64, deadline int64) *call {
	c := &call{guest: g, id: id}
	if deadline == 0 {
		c.ctx, c.cancel = context.WithCancel(ctx)
	} else {
		c.ctx, c.cancel = context.WithDeadline(ctx, time.Unix(0, deadline))
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.calls[id] = c
	return c
}

func (g *guest) cancel(id uint64) {
	g.mu.Lock()
	c := g.calls[id]
	g.mu.Unlock()
	if c == nil {
		return
	}
	// Past the deadline the context's own timer is due, and names the cause better.
	if deadline, ok := c.ctx.Deadline(); !ok || time.Now().Before(deadline) {
		c.cancel()
	}
}

// run answers the call exactly once, whatever the loader does.
func (c *call) run(request wire.Body) {
	var result wire.Result
	returned := false
	defer func() {
		if !returned {
			result.Err = panicError(recover(), request)
		}
		c.finish(&result)
	}()

	ctx := hostcall.With(c.ctx, c)
	var err error
	switch request := request.(type) {
	case *wire.Load:
		var v Value
		v, err = c.guest.loader.Load(ctx, request.Key)
		result.Value = wire.Value(v)
	case *wire.Store:
		err = errors.New("this loader does not implement sdk.Storer")
		if s, ok := c.guest.loader.(Storer); ok {
			err = s.Store(ctx, request.Key, Value(request.Value))
		}
	case *wire.ListKeys:
		err = c.listKeys(ctx)
	}
	if err != nil {
		result.Err = resultError(err)
	}
	returned = true
}

func (c *call) finish(result *wire.Result) {
	g := c.guest
	c.cancel()
	g.mu.Lock()
	delete(g.calls, c.id)
	for id := range c.hostCalls { // the host answers none of them now
		delete(g.hostCalls, id)
	}
	g.mu.Unlock()

	if size := uint64(len(result.Value.Data)); result.Err == nil && size > g.maxValue {
		result.Err = &wire.Error{
			Code:    wire.CodeTooLarge,
			Message: fmt.Sprintf("the value has %d bytes, and max_value is %d", size, g.maxValue),
		}
	}
	if err := g.send(c.id, result); err != nil {
		// If it is the transport that failed, the receiving loop finds that out too.
		_ = g.send(c.id, &wire.Result{Err: &wire.Error{Message: err.Error()}})
	}
}

func resultError(err error) *wire.Error {
	e := wire.NewError(err)
	switch {
	case errors.Is(err, ErrNotFound):
		e.Code = wire.CodeNotFound
	case e.Code == wire.CodeNotFound:
		e.Code = wire.CodeFailed // a missing file is not a missing key unless the loader says so
	}
	return e
}

func panicError(recovered any, request wire.Body) *wire.Error {
	e := &wire.Error{Message: fmt.Sprintf("panic: %v", recovered), Stack: string(debug.Stack())}
	if recovered == nil {
		e.Message = "the loader called runtime.Goexit"
	}
	if _, ok := request.(*wire.Store); ok {
		e.Code = wire.CodeUnknownOutcome // it may have written first
	}
	return e
}

// keyBatchBytes is how many bytes of keys are gathered before they are sent.
const keyBatchBytes = 64 << 10

// listKeys sends the keys in batches and waits for the host to take each, so
// that a listing of any length needs little memory on either side.
func (c *call) listKeys(ctx context.Context) error {
	lister, ok := c.guest.loader.(KeyLister)
	if !ok {
		return errors.New("this loader does not implement sdk.KeyLister")
	}
	var (
		batch  []string
		size   int
		failed error // kept, since a listing with a hole must not pass for whole
	)
	flush := func() {
		if failed == nil && len(batch) > 0 {
			_, failed = c.ask(ctx, &wire.Keys{Keys: batch})
		}
		batch, size = batch[:0], 0
	}
	err := lister.ListKeys(ctx, func(key string) error {
		batch, size = append(batch, key), size+len(key)
		if len(batch) == wire.MaxKeys || size >= keyBatchBytes {
			flush()
		}
		return failed
	})
	if err != nil {
		return err
	}
	flush()
	return failed
}
