package peerhttp

import (
	"maps"
	"time"

	"github.com/ringfill/ringfill/peerhttp/internal/peerpb"
)

const (
	maxOutbox      = 10_000
	maxOutboxBytes = 2 << 20
)

// An outbox holds the invalidations that one member has missed. Past its bounds
// it holds a single order instead: drop everything.
type outbox struct {
	items  map[subject]queued
	bytes  int
	dropAt time.Time // of the latest write that the order stands for, if there is one
	serial uint64    // counts changes
}

type subject struct{ group, key string }

type queued struct {
	owner  string
	at     time.Time
	serial uint64
}

func (o *outbox) size() int {
	if !o.dropAt.IsZero() {
		return 1
	}
	return len(o.items)
}

func (o *outbox) add(inv *peerpb.Invalidation, now time.Time) {
	s := subject{inv.Group, string(inv.Key)}
	if _, again := o.items[s]; !again {
		o.bytes += s.size()
		if !o.dropAt.IsZero() || len(o.items) == maxOutbox || o.bytes > maxOutboxBytes {
			o.overflow(now)
			return
		}
	}
	if o.items == nil {
		o.items = make(map[subject]queued)
	}
	o.serial++
	o.items[s] = queued{inv.Owner, now, o.serial}
}

func (s subject) size() int { return len(s.group) + len(s.key) }

func (o *outbox) overflow(at time.Time) {
	for _, q := range o.items {
		if q.at.After(at) {
			at = q.at
		}
	}
	if at.After(o.dropAt) {
		o.dropAt = at
	}
	o.items, o.bytes = nil, 0
	o.serial++
}

// message returns all that is owed, and a mark to give to delivered.
func (o *outbox) message() (msg *peerpb.Invalidations, mark uint64) {
	msg = &peerpb.Invalidations{DropAll: !o.dropAt.IsZero()}
	for s, q := range o.items {
		msg.Invalidations = append(msg.Invalidations, &peerpb.Invalidation{Group: s.group, Key: []byte(s.key), Owner: q.owner})
	}
	return msg, o.serial
}

// delivered clears what the message of this mark held, but nothing added since.
func (o *outbox) delivered(mark uint64) {
	if mark == o.serial {
		o.dropAt = time.Time{}
	}
	o.discard(func(q queued) bool { return q.serial <= mark })
}

func (o *outbox) discardBefore(cutoff time.Time) {
	if o.dropAt.Before(cutoff) {
		o.dropAt = time.Time{}
	}
	o.discard(func(q queued) bool { return q.at.Before(cutoff) })
}

func (o *outbox) discard(done func(queued) bool) {
	maps.DeleteFunc(o.items, func(s subject, q queued) bool {
		if done(q) {
			o.bytes -= s.size()
		}
		return done(q)
	})
	if len(o.items) == 0 {
		o.items = nil
	}
}
