package grants

import (
	"bytes"
	"context"
	"io"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// Bodies of largeBody or more take turns, about intakeBytes at a time.
	largeBody   = 128 << 10
	intakeBytes = 8 << 20
	// A body that takes longer than slowBody gives up its turn, so slow ones overlap.
	slowBody = 50 * time.Millisecond
	// longestWait bounds a turn, and the wait for one.
	longestWait = time.Second
)

// An intake reads bodies and files into memory. Reading many large ones at once
// from a fast source finishes none of them sooner, and holds them all half-read
// outside every budget. So they take turns, but nothing fails for want of one.
type intake struct {
	limit int64
	turns *semaphore.Weighted
}

func newIntake(limit int64) *intake {
	return &intake{limit: limit, turns: semaphore.NewWeighted(intakeBytes)}
}

// read reads r to its end, or fails past the limit. The expected size may be
// negative if unknown, and may be wrong.
func (in *intake) read(ctx context.Context, r io.Reader, expected int64, what string) ([]byte, error) {
	if expected > in.limit {
		return nil, tooLarge(what, in.limit)
	}
	if expected >= largeBody {
		defer in.takeTurn(ctx, expected)()
	}
	buf := bytes.NewBuffer(make([]byte, 0, max(expected, 0)+bytes.MinRead))
	if _, err := buf.ReadFrom(io.LimitReader(r, in.limit+1)); err != nil {
		return nil, err
	}
	if int64(buf.Len()) > in.limit {
		return nil, tooLarge(what, in.limit)
	}
	return buf.Bytes(), nil
}

type loadKey struct{}

// ForLoad marks ctx as a load's, which ends once its value has been stored. A
// turn taken under it lasts until then, since storing can be the slower step.
func ForLoad(ctx context.Context) context.Context { return context.WithValue(ctx, loadKey{}, ctx) }

// takeTurn waits for room for size bytes, but for no more than a quarter of the
// time that ctx has left. Call read when the body is in. The turn ends with the
// load, or else with ctx.
func (in *intake) takeTurn(ctx context.Context, size int64) (read func()) {
	wait, size := longestWait, min(size, intakeBytes/2)
	if deadline, ok := ctx.Deadline(); ok {
		wait = min(wait, time.Until(deadline)/4)
	}
	waiting, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	if in.turns.Acquire(waiting, size) != nil {
		return func() {}
	}
	if load, ok := ctx.Value(loadKey{}).(context.Context); ok {
		ctx = load
	}
	turn, end := context.WithTimeout(ctx, longestWait)
	context.AfterFunc(turn, func() { in.turns.Release(size) })
	slow := time.AfterFunc(slowBody, end)
	return func() { slow.Stop() }
}
