package cache

import (
	"context"
	"errors"
	"fmt"
)

// maxWritesPerKey bounds the writes to one key that run or wait.
const maxWritesPerKey = 256

// A writeQueue lets one write to a key reach the origin at a time, so that the
// cache and the origin agree on which came last.
type writeQueue struct {
	turn    chan struct{}
	writers int  // guarded by the stripe
	voided  bool // guarded by the stripe: the key was invalidated during this turn
}

// putHere applies a Put as the key's owner.
func (g *Group) putHere(caller context.Context, key string, v Value) error {
	if g.opt.WriteThrough {
		return g.writeThrough(caller, key, v)
	}
	e := g.entryToPut(v)
	g.forget(key, g.self(), e)
	return nil
}

// entryToPut returns nil for a value that is not to be kept. A TTL that the
// writer chose is kept exactly.
func (g *Group) entryToPut(v Value) *entry {
	if v.NoStore {
		return nil
	}
	jitter := g.opt.TTLJitter
	if v.TTL != 0 {
		jitter = 0
	}
	now := g.now()
	g.checkAwake(now)
	e := g.newEntry(v, now, jitter)
	return &e
}

func (g *Group) writeThrough(caller context.Context, key string, v Value) error {
	ctx, cancel := g.detach(caller, g.opt.Timeout)
	defer cancel()
	s := g.stripe(key)
	q, err := s.takeTurn(ctx, key)
	if err != nil {
		return err
	}
	if err := g.gate.enter(ctx); err != nil {
		s.endTurn(key, q)
		return err
	}

	verdict := make(chan error, 1)
	go func() {
		// The turn lasts as long as the Storer runs, even past the deadline.
		defer s.endTurn(key, q)
		defer g.gate.leave()
		var late bool
		defer func() {
			if late { // the write may have landed after its caller was told
				g.broadcast(Invalidation{Key: key})
			}
		}()
		g.guard(ctx, func() error {
			defer func() { late = ctx.Err() != nil && !g.lineage.ended() }()
			return g.getter.(Storer).Store(ctx, key, v)
		}, func(err error) { verdict <- g.settleWrite(s, q, key, v, err) })
	}()
	return <-verdict
}

// settleWrite brings the cache into line with how the Storer ended.
func (g *Group) settleWrite(s *stripe, q *writeQueue, key string, v Value, err error) error {
	var e *entry
	switch {
	case err == nil:
		e = g.entryToPut(v)
	case errors.Is(err, ErrUnknownOutcome):
	case errors.Is(err, ErrTimeout), errors.Is(err, ErrClosed), errors.Is(err, errAborted):
		err = fmt.Errorf("%w: %w", ErrUnknownOutcome, err)
	default:
		return err
	}
	s.Lock()
	defer s.Unlock()
	if q.voided { // the origin may have changed again behind this write
		e = nil
	}
	g.forgetLocked(s, key, g.self(), e)
	return err
}

func (s *stripe) takeTurn(ctx context.Context, key string) (*writeQueue, error) {
	s.Lock()
	q := s.writes[key]
	if q == nil {
		q = &writeQueue{turn: make(chan struct{}, 1)}
		put(&s.writes, key, q)
	}
	if q.writers == maxWritesPerKey {
		s.Unlock()
		return nil, fmt.Errorf("%w: %d writes to this key are waiting", ErrOverloaded, maxWritesPerKey)
	}
	q.writers++
	s.Unlock()

	select {
	case q.turn <- struct{}{}:
		s.Lock()
		defer s.Unlock()
		q.voided = false
		return q, nil
	case <-ctx.Done():
		s.leaveQueue(key, q)
		return nil, fmt.Errorf("%w: earlier writes to this key did not end in time", ErrOverloaded)
	}
}

func (s *stripe) endTurn(key string, q *writeQueue) {
	<-q.turn
	s.leaveQueue(key, q)
}

func (s *stripe) leaveQueue(key string, q *writeQueue) {
	s.Lock()
	defer s.Unlock()
	if q.writers--; q.writers == 0 {
		delete(s.writes, key)
	}
}
