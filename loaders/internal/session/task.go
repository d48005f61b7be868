package session

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/wire"
	"github.com/ringfill/ringfill/loaders/internal/guestlog"
)

// maxErrorText is how much of a guest's error message is kept.
const maxErrorText = 2 << 10

// Task is a load, a store or a listing. It outlives any one session: a load
// whose guest dies can be begun again in another. Call End when it is over.
type Task struct {
	ctx     context.Context
	key     string
	request wire.Body
	journal journal

	yieldMu  sync.Mutex
	yield    func(key string) error // nil unless a listing is in progress
	yieldErr error
}

// NewLoad returns a task that loads key. Its host calls run under ctx.
func NewLoad(ctx context.Context, key string) *Task {
	return &Task{ctx: ctx, key: key, request: &wire.Load{Deadline: deadline(ctx), Key: key}}
}

// NewStore returns a task that writes v to the origin.
func NewStore(ctx context.Context, key string, v cache.Value) *Task {
	load := wire.Load{Deadline: deadline(ctx), Key: key}
	return &Task{ctx: ctx, key: key, request: &wire.Store{Load: load, Value: wire.Value(v)}}
}

// NewListing returns a task that calls yield for each of the loader's keys.
func NewListing(ctx context.Context, yield func(key string) error) *Task {
	return &Task{ctx: ctx, request: &wire.ListKeys{Deadline: deadline(ctx)}, yield: yield}
}

func deadline(ctx context.Context) int64 {
	if t, ok := ctx.Deadline(); ok {
		return t.UnixNano()
	}
	return 0
}

// Key returns the key of a load or a store.
func (t *Task) Key() string { return t.key }

// Repeatable reports whether the task may be begun again once a guest has seen it.
func (t *Task) Repeatable() bool {
	_, ok := t.request.(*wire.Load)
	return ok
}

// Interrupted returns the task's error for when a guest has seen it but, for
// the given cause, will not be heard to answer.
func (t *Task) Interrupted(cause error) error {
	if _, ok := t.request.(*wire.Store); ok {
		return fmt.Errorf("%w: %w", cache.ErrUnknownOutcome, cause)
	}
	return cause
}

// End cancels the task's host calls. Once it returns, yield is not called again.
func (t *Task) End() {
	t.journal.close()
	t.yieldMu.Lock()
	defer t.yieldMu.Unlock()
	t.yield = nil
}

func (t *Task) yieldKeys(keys []string) error {
	t.yieldMu.Lock()
	defer t.yieldMu.Unlock()
	if t.yield == nil {
		return errors.New("keys were sent, but not asked for")
	}
	for i := 0; i < len(keys) && t.yieldErr == nil; i++ {
		t.yieldErr = t.yield(keys[i])
	}
	return t.yieldErr
}

// ListingErr returns the error, if any, with which yield stopped a listing.
// Call it after End.
func (t *Task) ListingErr() error { return t.yieldErr }

// outcome translates the guest's answer for package cache.
func (t *Task) outcome(result *wire.Result, maxValue int64) (cache.Value, error) {
	if result.Err == nil {
		if size := int64(len(result.Value.Data)); size > maxValue {
			return cache.Value{}, fmt.Errorf("%w: the value has %d bytes, and max_value is %d", cache.ErrTooLarge, size, maxValue)
		}
		return cache.Value(result.Value), nil
	}

	text := strings.Join(strings.Fields(guestlog.Clip(result.Err.Message, maxErrorText)), " ")
	if text == "" {
		text = "the loader gave no reason"
	}
	var err error = &wire.Error{Code: result.Err.Code, Message: text}
	switch result.Err.Code {
	case wire.CodeNotFound:
		if t.Repeatable() {
			err = cache.ErrNotFound
		}
	case wire.CodeTooLarge:
		err = fmt.Errorf("%w: %s", cache.ErrTooLarge, text)
	case wire.CodeUnknownOutcome, wire.CodeCanceled, wire.CodeDeadlineExceeded:
		err = t.Interrupted(err)
	}
	// The guest's clock can strike a moment before the context's timer does.
	// Waiting for it makes every load that runs out of time a timeout.
	if end, ok := t.ctx.Deadline(); ok && result.Err.Code == wire.CodeDeadlineExceeded && time.Until(end) < time.Millisecond {
		<-t.ctx.Done()
	}
	return cache.Value{}, err
}
