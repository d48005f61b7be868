//go:build linux

package main

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"
)

// These tests show that each of the drill's checks can fail, and when it must not.

func wantBreaches(t *testing.T, l *ledger, want map[rule]int) {
	t.Helper()
	if got := l.verdict(); !maps.Equal(got, want) {
		t.Errorf("the breaches are %v, want %v", got, want)
	}
}

// written gives an item its next version.
func written(l *ledger, it item, a ack, writerEnds bool) {
	a.by = &process{node: &node{name: "node1"}, exited: make(chan struct{})}
	if writerEnds {
		close(a.by.exited)
	}
	l.beginWrite(it)
	l.endWrite(it, a)
}

func TestWrongBytesAreCaught(t *testing.T) {
	it := item{groupWasm, "a"}
	good := it.value(1)
	flipped := append([]byte(nil), good...)
	flipped[len(flipped)-1] ^= 1
	for name, value := range map[string][]byte{
		"another key's":   item{groupWasm, "b"}.value(1),
		"another group's": item{groupSQL, "a"}.value(1),
		"cut short":       good[:len(good)-1],
		"a bit flipped":   flipped,
		"empty":           nil,
		"an error page":   []byte("an error page\n"),
		"never written":   it.value(2),
	} {
		t.Run(name, func(t *testing.T) {
			l := newLedger([]item{it}, t.Logf)
			l.judge(reading{item: it, found: true, value: good})
			l.judge(reading{item: item{groupWasm, "absent"}})
			wantBreaches(t, l, nil)
			l.judge(reading{item: it, found: true, value: value})
			wantBreaches(t, l, map[rule]int{ruleIntact: 1})
		})
	}
}

func TestOldValuesAreCaught(t *testing.T) {
	now, reader := time.Now(), &process{node: &node{proxyAddr: "reader.test"}}
	other, alone, both := []string{"http://other.test"}, []string{reader.node.url()}, []string{reader.node.url(), "http://other.test"}
	for name, c := range map[string]struct {
		group      string
		outcome    outcome
		missed     []string
		writerEnds bool
		delivered  time.Duration // after the write; zero for never
		read       time.Duration
		breaches   int
	}{
		"after a 204":                    {groupWasm, confirmed, nil, false, 0, 0, 1},
		"after a 202 that names another": {groupWasm, unconfirmed, other, false, 0, 0, 1},
		"after a 202 that names it":      {groupWasm, unconfirmed, alone, false, 0, time.Hour, 0},
		"once a 202 is delivered":        {groupWasm, unconfirmed, both, false, time.Second, time.Second, 1},
		"delivery before the 202":        {groupWasm, unconfirmed, both, false, -time.Second, time.Second, 0},
		"a lone node, the writer gone":   {groupWasm, unconfirmed, alone, true, time.Second, time.Second, 1},
		"a far side, the writer gone":    {groupWasm, unconfirmed, both, true, time.Second, time.Second, 0},
		"after an unknown outcome":       {groupWasm, unknown, nil, false, time.Second, time.Hour, 0},
		"never invalidated":              {groupHTTP, stored, nil, false, time.Second, httpLifetime, 0},
		"never invalidated and expired":  {groupHTTP, stored, nil, false, 0, httpLifetime + 1, 1},
	} {
		t.Run(name, func(t *testing.T) {
			it := item{c.group, "a"}
			l := newLedger([]item{it}, t.Logf)
			earlier := l.floor(it, reader, now)
			written(l, it, ack{outcome: c.outcome, began: now, at: now, missed: c.missed}, c.writerEnds)
			if c.delivered != 0 {
				l.delivered(now.Add(c.delivered))
			}
			floor := l.floor(it, reader, now.Add(c.read))
			l.judge(reading{item: it, floor: earlier, found: true, value: it.value(1)})
			l.judge(reading{item: it, floor: floor, found: true, value: it.value(2)})
			wantBreaches(t, l, nil)

			l.judge(reading{item: it, floor: floor, found: true, value: it.value(1)})
			l.judge(reading{item: it, floor: floor}) // "not found" is never right
			wantBreaches(t, l, map[rule]int{ruleFresh: c.breaches + 1})
		})
	}
}

func TestA202DoesNotBindALaterMemberUntilDelivered(t *testing.T) {
	now, it := time.Now(), item{groupWasm, "a"}
	l, joiner := newLedger([]item{it}, t.Logf), &process{node: new(node), ready: now.Add(time.Second)}
	written(l, it, ack{outcome: unconfirmed, began: now, at: now}, false)
	before := l.floor(it, joiner, joiner.ready)
	l.delivered(joiner.ready)
	if after := l.floor(it, joiner, joiner.ready); before.version != 1 || after.version != 2 {
		t.Errorf("the floor went from %d to %d, want from 1 to 2", before.version, after.version)
	}
}

func TestLostAndRepeatedWritesAreCaught(t *testing.T) {
	it := item{groupSQL, "a"}
	for name, c := range map[string]struct {
		result  outcome
		inserts int
		served  bool
		want    map[rule]int
	}{
		"kept":                  {confirmed, 1, true, nil},
		"unknown and not there": {unknown, 0, false, nil},
		"lost after a 204":      {confirmed, 0, false, map[rule]int{ruleDurable: 1}},
		"lost after a 202":      {unconfirmed, 0, false, map[rule]int{ruleDurable: 1}},
		"served and not there":  {unknown, 0, true, map[rule]int{ruleDurable: 1}},
		"repeated":              {unknown, 2, false, map[rule]int{ruleDurable: 1}},
	} {
		t.Run(name, func(t *testing.T) {
			db, err := createDatabase(filepath.Join(t.TempDir(), "origin.db"), []item{it})
			if err != nil {
				t.Fatal(err)
			}
			defer db.Close()
			l := newLedger([]item{it}, t.Logf)
			written(l, it, ack{outcome: c.result}, false)
			for range c.inserts {
				if err := db.write(it, it.value(2)); err != nil {
					t.Fatal(err)
				}
			}
			if c.inserts > 0 && db.write(it, it.value(1)) == nil {
				t.Error("the database took a write that had been overtaken")
			}
			if c.served {
				l.judge(reading{item: it, found: true, value: it.value(2)})
			}
			if _, err := l.audit(db); err != nil {
				t.Fatal(err)
			}
			wantBreaches(t, l, c.want)
		})
	}
}

type roundTripper func() (*http.Response, error)

func (f roundTripper) RoundTrip(*http.Request) (*http.Response, error) { return f() }

func TestLateAnswersAreCaught(t *testing.T) {
	for name, c := range map[string]struct {
		takes  time.Duration
		err    error
		upsets int64 // meanwhile
		want   map[rule]int
	}{
		"just in time":      {answerTime, nil, 0, nil},
		"late":              {answerTime + 1, nil, 0, map[rule]int{rulePrompt: 1}},
		"none":              {0, http.ErrServerClosed, 0, map[rule]int{rulePrompt: 1}},
		"frozen and thawed": {2 * answerTime, nil, 2, nil},
		"killed":            {0, http.ErrServerClosed, 1, nil},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := &process{node: &node{name: "node1", clientAddr: "node1.test"}}
				p.client = &http.Client{Transport: roundTripper(func() (*http.Response, error) {
					time.Sleep(c.takes)
					if p.upsets.Add(c.upsets); c.err != nil {
						return nil, c.err
					}
					return httptest.NewRecorder().Result(), nil
				})}
				clients := &traffic{ledger: newLedger(nil, t.Logf), tally: &tally{counts: map[string]int{}}}
				clients.send(t.Context(), p, http.MethodGet, "/", nil)
				wantBreaches(t, clients.ledger, c.want)
			})
		})
	}
}

func TestLeaksAreCaught(t *testing.T) {
	before := usage{50, 30, 1, 5, 90}
	if !before.within(before) {
		t.Error("an unchanged node counts as leaking")
	}
	for _, after := range []usage{
		{100, 30, 1, 5, 90}, {50, 60, 1, 5, 90}, {50, 30, 2, 5, 90}, {50, 30, 0, 5, 90}, {50, 30, 1, 25, 90}, {50, 30, 1, 5, 180},
	} {
		if after.within(before) {
			t.Errorf("%s counts as back at %s", after, before)
		}
	}
}
