package session

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/internal/wire"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/guestlog"
)

const maxValue = 100

// host answers ReadFile with as many bytes as the name says, panics if it says
// "panic", and holds any other until it is cancelled.
type host struct {
	hostcall.Host
	calls, holding atomic.Int64
}

func (h *host) ReadFile(ctx context.Context, _, name string) ([]byte, error) {
	h.calls.Add(1)
	if size, err := strconv.Atoi(name); err == nil {
		return make([]byte, size), nil
	}
	if name == "panic" {
		panic("in a driver")
	}
	h.holding.Add(1)
	defer h.holding.Add(-1)
	<-ctx.Done()
	return nil, ctx.Err()
}

// peer plays the guest, frame by frame.
type peer struct {
	*Session
	t *testing.T
}

func newPeer(t *testing.T, h hostcall.Host) peer {
	env := backend.Env{Host: h, MaxValue: maxValue}
	p := peer{New(env, guestlog.New(slog.New(slog.DiscardHandler))), t}
	p.next()
	return p
}

func greeted(t *testing.T, h hostcall.Host) peer {
	p := newPeer(t, h)
	p.say(0, &wire.Hello{Version: wire.Version})
	return p
}

func encode(id uint64, body wire.Body) []byte { return wire.Frame{ID: id, Body: body}.Append(nil) }

func (p peer) say(id uint64, body wire.Body) {
	p.t.Helper()
	if err := p.Deliver(encode(id, body)); err != nil {
		p.t.Fatal(err)
	}
}

func (p peer) next() wire.Frame {
	p.t.Helper()
	f, err := wire.Decode(p.Next(), wire.Host)
	if err != nil {
		p.t.Fatal(err)
	}
	return f
}

// start begins a task that is expected never to be answered, and takes its frame.
func (p peer) start(task *Task) (*Call, uint64) {
	p.t.Cleanup(task.End)
	c := p.Begin(task, func(cache.Value, error) { p.t.Error("the task was answered") })
	return c, p.next().ID
}

func (p peer) read(id, parent uint64, name string) {
	p.t.Helper()
	p.say(id, &wire.HostCall{Parent: parent, Op: &wire.ReadFile{Name: name}})
}

// replies waits for the host calls to settle, and takes their replies.
func (p peer) replies() (ok int, errs []string) {
	synctest.Wait()
	for p.HasNext() {
		if reply := p.next().Body.(*wire.HostReply); reply.Err != nil {
			errs = append(errs, reply.Err.Message)
		} else {
			ok++
		}
	}
	return ok, errs
}

func TestBreachOfProtocolEndsTheSession(t *testing.T) {
	hello := encode(0, &wire.Hello{Version: wire.Version})
	held := func(id uint64) []byte { return encode(id, &wire.HostCall{Parent: 1, Op: &wire.ReadFile{}}) }
	tooMany := [][]byte{hello}
	for id := range uint64(wire.MaxHostCalls + 1) {
		tooMany = append(tooMany, held(id))
	}
	for want, frames := range map[string][][]byte{
		"not a hello":          {encode(0, &wire.Log{})},
		"speaks version 2":     {encode(0, &wire.Hello{Version: 2})},
		"hello twice":          {hello, hello},
		"no known kind":        {hello, {}},
		"well-formed":          {hello, {0xff}},
		"goes the other way":   {hello, encode(1, &wire.Load{})},
		"over the limit":       {hello, make([]byte, wire.MaxFrame(maxValue)+1)},
		"call 2, which is not": {hello, encode(2, &wire.Result{})},
		"call 1, which is not": {hello, encode(1, &wire.Result{}), encode(1, &wire.Result{})},
		"ping 7":               {hello, encode(7, &wire.Ping{})},
		"never issued":         {hello, encode(1, &wire.HostCall{Parent: 9})},
		"two host calls":       {hello, held(5), held(5)},
		"more than 256":        tooMany,
	} {
		t.Run(want, func(t *testing.T) {
			p, task := newPeer(t, new(host)), NewLoad(t.Context(), "k")
			defer task.End()
			p.Begin(task, func(cache.Value, error) {})
			for i, frame := range frames {
				if err := p.Deliver(frame); (err != nil) != (i == len(frames)-1) {
					t.Fatalf("frame %d of %d: %v", i+1, len(frames), err)
				}
				p.Next()
			}
			if err := p.Err(); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("the session ended with %v", err)
			}
		})
	}
}

func TestResultsAreCheckedAndTranslated(t *testing.T) {
	failure := func(code wire.Code, text string) *wire.Result {
		return &wire.Result{Err: &wire.Error{Code: code, Message: text}}
	}
	load, store := NewLoad(t.Context(), "k"), NewStore(t.Context(), "k", cache.Value{})
	answer := func(task *Task, result *wire.Result) (err error) {
		p := greeted(t, nil)
		err = errors.New("not answered")
		p.Begin(task, func(_ cache.Value, e error) { err = e })
		p.say(p.next().ID, result)
		return err
	}
	for i, c := range []struct {
		task   *Task
		result *wire.Result
		want   error
	}{
		{load, &wire.Result{Value: wire.Value{Data: make([]byte, maxValue)}}, nil},
		{load, &wire.Result{Value: wire.Value{Data: make([]byte, maxValue+1)}}, cache.ErrTooLarge},
		{load, failure(wire.CodeNotFound, ""), cache.ErrNotFound},
		{load, failure(wire.CodeDenied, "no"), hostcall.ErrDenied},
		{store, failure(wire.CodeUnknownOutcome, "lost"), cache.ErrUnknownOutcome},
		{store, failure(wire.CodeDeadlineExceeded, "slow"), cache.ErrUnknownOutcome},
	} {
		if err := answer(c.task, c.result); !errors.Is(err, c.want) {
			t.Errorf("case %d: error = %v, want %v", i, err, c.want)
		}
	}
	err := answer(load, failure(99, "one\ntwo \xff"+strings.Repeat("x", 1<<20)))
	if text := err.Error(); !strings.HasPrefix(text, "one two \uFFFDx") || len(text) > maxErrorText+10 {
		t.Errorf("a guest's error came out as %d bytes: %.30q", len(text), text)
	}
}

func TestGuestIsGivenNoMoreLoadsThanItTakes(t *testing.T) {
	p := newPeer(t, nil)
	p.say(0, &wire.Hello{Version: wire.Version, MaxLoads: 1})
	first, id := p.start(NewLoad(t.Context(), "first"))
	p.Begin(NewLoad(t.Context(), "second"), nil)
	if !first.Abandon() || p.next().ID != id || p.HasNext() {
		t.Fatal("want a cancel for the first load, and nothing else until it has ended")
	}
	p.say(id, &wire.Result{})
	if load, ok := p.next().Body.(*wire.Load); !ok || load.Key != "second" {
		t.Errorf("then came %+v", load)
	}
}

func TestHostCallsOfOneLoadAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := new(host)
		p := greeted(t, h)
		p.maxFrame = 64 << 10 // the limits are multiples of it, and the real one is slow to fill
		task := NewLoad(t.Context(), "k")
		_, parent := p.start(task)

		// Replies: too large, and too many left unread.
		p.read(1, parent, fmt.Sprint(p.maxFrame))
		p.read(2, parent, "panic")
		if ok, errs := p.replies(); ok != 0 || len(errs) != 2 {
			t.Errorf("an oversized file and a panic gave %d answers and %q", ok, errs)
		}
		for id := range uint64(maxUnreadFrames + 2) {
			p.read(id, parent, fmt.Sprint(p.maxFrame-100))
		}
		if ok, errs := p.replies(); ok != maxUnreadFrames || len(errs) != 2 {
			t.Errorf("%d large answers were queued, and %q", ok, errs)
		}

		// Requests: too many bytes, and more than run at once.
		for id := range uint64(maxAskedFrames + 1) {
			p.read(id, parent, strings.Repeat("x", p.maxFrame-100))
		}
		if _, errs := p.replies(); len(errs) != 1 || h.holding.Load() != maxAskedFrames {
			t.Errorf("%d large requests are held, and %q", h.holding.Load(), errs)
		}
		p.say(0, &wire.Cancel{})
		if _, errs := p.replies(); len(errs) != 1 || errs[0] != context.Canceled.Error() {
			t.Errorf("a cancelled call gave %q", errs)
		}
		for id := range uint64(200) {
			p.read(10+id, parent, "held")
		}
		if synctest.Wait(); h.holding.Load() != maxPerforming {
			t.Errorf("%d calls run at once, want %d", h.holding.Load(), maxPerforming)
		}
		task.End()
		if synctest.Wait(); h.holding.Load() != 0 {
			t.Errorf("%d calls outlive their load", h.holding.Load())
		}
	})
}

func TestRerunReplaysWhatTheJournalHolds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, task := new(host), NewLoad(t.Context(), "k")
		attempt := func(names ...string) (performed int64) {
			before, p := h.calls.Load(), greeted(t, h)
			_, parent := p.start(task)
			for i, name := range names {
				p.read(uint64(i), parent, name)
				p.replies()
			}
			return h.calls.Load() - before
		}
		large := fmt.Sprint(maxKeptBytes)
		if got := attempt("1", "1", "held", large); got != 4 {
			t.Errorf("the first attempt performed %d calls, want all 4", got)
		}
		if got := attempt("held", "1", "1"); got != 0 {
			t.Errorf("repeating them performed %d", got)
		}
		if got := attempt("1", "1", "1", "2", large); got != 3 {
			t.Errorf("one more of a kind, a new one and one too large to keep performed %d, want 3", got)
		}
	})
}

func FuzzDeliver(f *testing.F) {
	seed := wire.AppendToBatch(nil, encode(1, &wire.HostCall{Parent: 1, Op: &wire.Keys{Keys: []string{"a"}}}))
	seed = wire.AppendToBatch(seed, encode(1, &wire.Cancel{}))
	seed = wire.AppendToBatch(seed, encode(0, &wire.Log{Message: "m", Attrs: []wire.Pair{{Name: "a"}}}))
	f.Add(wire.AppendToBatch(seed, encode(1, &wire.Result{Err: &wire.Error{Code: wire.CodeDenied, Stack: "s"}})))
	f.Fuzz(func(t *testing.T, batch []byte) {
		p, answers := greeted(t, hostcall.From(t.Context())), 0
		task := NewListing(t.Context(), func(string) error { return nil })
		defer task.End()
		p.Begin(task, func(cache.Value, error) { answers++ })
		p.next()
		_ = wire.SplitBatch(batch, func(frame []byte) error {
			err := p.Deliver(frame)
			if !errors.Is(err, p.Err()) {
				t.Fatalf("Deliver returned %v, and the session has %v", err, p.Err())
			}
			p.next()
			return err
		})
		if answers > 1 {
			t.Errorf("one call was answered %d times", answers)
		}
	})
}
