package cache

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"
)

// loadFlight joins the load of key, or starts it.
func (g *Group) loadFlight(caller context.Context, key string) ticket {
	s := g.stripe(key)
	s.Lock()
	defer s.Unlock()
	if f := s.loads[key]; f != nil {
		return ticket{f, true}
	}
	f := newFlight()
	// A load may have landed between the caller's miss and this lock.
	now := g.now()
	if e, ok := find(g.owned, key, now, 0); ok {
		f.finish(e.answer(now, FromMemory))
		return ticket{f, false}
	}
	put(&s.loads, key, f)
	ctx, cancel := g.detach(caller, g.opt.Timeout)
	go func() {
		defer cancel()
		growStack()
		(&load{g, s, f, key}).run(ctx)
	}()
	return ticket{f, false}
}

// A load is one attempt to fill a key on this node.
type load struct {
	g   *Group
	s   *stripe
	f   *flight
	key string
}

func (l *load) run(ctx context.Context) {
	g := l.g
	if l.inherit(ctx) {
		return
	}
	if !g.known.mayExist(l.key) {
		g.count.filtered.Add(1)
		l.land(nil, Result{Source: FromLoader}, ErrNotFound)
		return
	}
	hash := g.hash(l.key)
	err := g.backoff.admit(ctx, hash, l.hasStale)
	if err == nil {
		err = g.gate.enter(ctx)
	}
	if err != nil {
		g.count.refused.Add(1)
		l.fail(err)
		return
	}

	g.count.loads.Add(1)
	began := time.Now()
	var v Value
	g.guard(ctx, func() (err error) {
		defer g.gate.leave()
		if v, err = g.getter.Get(ctx, l.key); err == nil {
			if err = g.checkValue(v); err != nil {
				err = fmt.Errorf("%w: its value is %w", ErrLoadFailed, err)
			}
		}
		return err
	}, func(err error) {
		failed := err != nil && !errors.Is(err, ErrNotFound)
		if failed {
			g.count.loadErrors.Add(1)
		}
		g.backoff.record(hash, err, g.log)
		if g.opt.OnLoad != nil {
			g.opt.OnLoad(l.key, time.Since(began), err)
		}
		switch {
		case failed:
			l.fail(err)
		case err != nil:
			l.keep(g.absentEntry(g.now()))
		case v.NoStore:
			now := g.now()
			e := g.newEntry(v, now, 0)
			r := e.result(now, FromLoader)
			r.TTL, r.NoStore = 0, true
			l.land(nil, r, nil)
		default:
			l.keep(g.newEntry(v, g.now(), g.opt.TTLJitter))
		}
	})
}

// inherit takes the entry over from the key's former owner, if that holds it.
func (l *load) inherit(ctx context.Context) bool {
	g := l.g
	if g.opt.Cluster == nil {
		return false
	}
	former, asked := g.opt.Cluster.Former(l.key), g.now()
	if former == nil || !g.fence.trusts(g.hash(l.key), former.Name(), asked) {
		return false
	}
	// A former owner that is slow must leave the origin most of the time.
	ctx, cancel := context.WithTimeout(ctx, min(time.Second, g.opt.Timeout/4))
	defer cancel()
	e, ok := g.entryFrom(former.Held(ctx, g.name, l.key), asked)
	if ok {
		g.count.inherited.Add(1)
	} else if e, ok = find(g.owned, l.key, g.now(), 0); !ok { // its handoff may have overtaken us
		return false
	}
	r, err := e.answer(g.now(), FromPeer)
	l.land(&e, r, err)
	return true
}

// keep lands the flight with what the Getter said.
func (l *load) keep(e entry) {
	g, now := l.g, instant(e.Born)
	if g.owner(l.key, nil) != nil {
		// Loaded in the place of an owner that someone could not reach.
		e.Expires = int64(min(e.expires(), now.add(g.opt.HotTTL)))
	}
	r, err := e.answer(now, FromLoader)
	if !e.usable(now, 0) {
		l.land(nil, r, err)
		return
	}
	l.land(&e, r, err)
}

// land answers the callers and, unless the flight has been voided, replaces
// the key's entry with e, or with nothing.
func (l *load) land(e *entry, r Result, err error) {
	l.g.checkAwake(l.g.now())
	l.s.Lock()
	defer l.s.Unlock()
	if remove(l.s.loads, l.key, l.f) {
		if e != nil {
			l.g.owned.Set(l.key, e.Meta, e.data)
		} else {
			l.g.owned.Delete(l.key)
		}
	}
	l.f.finish(r, err)
}

// fail answers the callers with err, or with the old value if StaleIfError allows.
func (l *load) fail(err error) {
	g, now := l.g, l.g.now()
	g.checkAwake(now)
	l.s.Lock()
	defer l.s.Unlock()
	remove(l.s.loads, l.key, l.f)
	if e, ok := find(g.owned, l.key, now, g.opt.StaleIfError); ok {
		l.f.finish(e.answer(now, FromMemory))
		return
	}
	if g.ctx.Err() != nil {
		err = ErrClosed
	}
	l.f.finish(Result{}, err)
}

func (l *load) hasStale() bool {
	_, ok := find(l.g.owned, l.key, l.g.now(), l.g.opt.StaleIfError)
	return ok
}

func (g *Group) checkValue(v Value) error {
	if size := int64(len(v.Data)); size > g.opt.MaxValue {
		return fmt.Errorf("%w: %d bytes, and max_value is %d", ErrTooLarge, size, g.opt.MaxValue)
	}
	if size := len(v.ContentType); size > MaxContentType {
		return fmt.Errorf("%w: a content type of %d bytes, and the limit is %d", ErrTooLarge, size, MaxContentType)
	}
	return nil
}

// errAborted marks a call into the Getter that ended without returning.
var errAborted = errors.New("it panicked")

// guard runs call, which is the user's code, and then calls done exactly once:
// when call returns, when it panics or ends its goroutine, or when ctx ends,
// whichever is first. So code that ignores its context holds up no caller.
func (g *Group) guard(ctx context.Context, call func() error, done func(error)) {
	stop := context.AfterFunc(ctx, func() { done(g.overdue()) })
	err := errAborted
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("%w: %v", errAborted, p)
			g.log.Error("the loader panicked", slog.String("panic", fmt.Sprint(p)), slog.String("stack", string(debug.Stack())))
		}
		if stop() {
			done(g.classify(ctx, err))
		}
	}()
	err = call()
}

// classify gives an error from the Getter the cause that callers match.
func (g *Group) classify(ctx context.Context, err error) error {
	deadline, _ := ctx.Deadline()
	switch {
	case err == nil, errors.Is(err, ErrNotFound), errors.Is(err, ErrOverloaded), errors.Is(err, ErrTimeout):
		return err
	case !time.Now().Before(deadline): // a guest's own timer can fire before ours
		return g.overdue()
	case errors.Is(err, ErrLoadFailed):
		return err
	}
	return fmt.Errorf("%w: %w", ErrLoadFailed, err)
}
