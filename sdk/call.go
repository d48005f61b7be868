package sdk

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/ringfill/ringfill/internal/wire"
)

// call is a load, store or listing that the host asked for. It is the context
// that the loader is called with, and that context's hostcall.Host.
type call struct {
	guest    *guest
	id       uint64
	deadline int64 // Unix nanoseconds; zero for none
	result   wire.Result

	// Guarded by guest.mu.
	err       error         // why it ended
	done      chan struct{} // made on demand
	hostCalls []*hostCall   // unanswered
	freed     chan struct{} // says that hostCalls has room again; made on demand
}

// run answers the call exactly once, whatever the loader does.
func (c *call) run(request wire.Body) {
	result, returned := &c.result, false
	defer func() {
		if !returned {
			result.Err = panicError(recover(), request)
		}
		c.finish()
	}()

	var err error
	switch request := request.(type) {
	case *wire.Load:
		var v Value
		v, err = c.guest.loader.Load(c, request.Key)
		result.Value = wire.Value(v)
	case *wire.Store:
		err = errors.New("this loader does not implement sdk.Storer")
		if s, ok := c.guest.loader.(Storer); ok {
			err = s.Store(c, request.Key, Value(request.Value))
		}
	case *wire.ListKeys:
		err = c.listKeys()
	}
	if err != nil {
		result.Err = resultError(err)
	}
	returned = true
}

func (c *call) finish() {
	g, result := c.guest, &c.result
	g.mu.Lock()
	c.end(context.Canceled)
	delete(g.calls, c.id)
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
func (c *call) listKeys() error {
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
			_, failed = c.ask(c, &wire.Keys{Keys: batch})
		}
		batch, size = batch[:0], 0
	}
	err := lister.ListKeys(c, func(key string) error {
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
