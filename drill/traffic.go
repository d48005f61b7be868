//go:build linux

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"sync"
	"time"
)

const (
	keysPerGroup = 500
	// maxInFlight bounds the requests that pile up behind a frozen node.
	maxInFlight = 2000
)

// keyOf names a group's keys. Some must be escaped to cross a URL.
func keyOf(rank int) string {
	forms := [...]string{"k%d", "a b+%d", "dir//%d/..", "ключ?%d#%%2F"}
	return fmt.Sprintf(forms[rank%len(forms)], rank)
}

// allItems returns every item that exists.
func allItems() []item {
	var items []item
	for _, group := range groups() {
		for rank := range keysPerGroup {
			items = append(items, item{group, keyOf(rank)})
		}
	}
	return items
}

func (it item) path() string { return "/v1/cache/" + it.group + "/" + url.PathEscape(it.key) }

// traffic plays the clients. It is safe for concurrent use.
type traffic struct {
	nodes  []*node
	db     *database
	ledger *ledger
	tally  *tally
	grace  time.Duration
}

// run starts requests at a steady rate, whether or not the earlier ones have
// ended, until stop is closed. It returns when all have.
func (t *traffic) run(ctx context.Context, random *rand.Rand, rate int, stop <-chan struct{}) {
	var requests sync.WaitGroup
	defer requests.Wait()
	inFlight := make(chan struct{}, maxInFlight)
	popularity := rand.NewZipf(random, 1.1, 2, keysPerGroup-1) // skewed enough for hot copies
	ticker := time.NewTicker(time.Second / time.Duration(rate))
	defer ticker.Stop()
	for {
		select {
		case due := <-ticker.C:
			t.tally.lagged(time.Since(due))
		case <-stop:
			return
		}
		request := t.choose(random, popularity)
		p := t.nodes[random.IntN(len(t.nodes))].serving.Load()
		for p == nil { // the elder always serves
			p = t.nodes[rand.IntN(len(t.nodes))].serving.Load()
		}
		select {
		case inFlight <- struct{}{}:
			requests.Go(func() {
				defer func() { <-inFlight }()
				request(ctx, p)
			})
		default:
		}
	}
}

// choose draws the next request.
func (t *traffic) choose(random *rand.Rand, popularity *rand.Zipf) func(context.Context, *process) {
	it := item{groups()[random.IntN(len(groups()))], keyOf(int(popularity.Uint64()))}
	switch n := random.IntN(1000); {
	case n < 2:
		return func(ctx context.Context, p *process) { t.write(ctx, p, it, http.MethodPost) }
	case n < 40:
		return func(ctx context.Context, p *process) { t.write(ctx, p, it, http.MethodDelete) }
	case n < 140:
		return func(ctx context.Context, p *process) { t.write(ctx, p, it, http.MethodPut) }
	case n < 180:
		keys := make([]string, 8)
		for i := range keys {
			keys[i] = keyOf(int(popularity.Uint64()))
		}
		return func(ctx context.Context, p *process) { t.readBatch(ctx, p, it.group, keys) }
	case n < 200:
		it.key += " is absent"
	}
	return func(ctx context.Context, p *process) { t.read(ctx, p, it) }
}

// send makes a request, and holds a live node to its time. The status of no
// answer is zero.
func (t *traffic) send(ctx context.Context, p *process, method, path string, body []byte) answer {
	upsets, start := p.upsets.Load(), time.Now()
	a, err := p.call(ctx, method, path, body)
	took := time.Since(start)
	live := upsets%2 == 0 && p.upsets.Load() == upsets && ctx.Err() == nil
	if live && err != nil {
		t.ledger.breach(rulePrompt, "%s gave no answer to a request from %s: %v", p.node.name, stamp(start), err)
	} else if live && took > answerTime+t.grace {
		t.ledger.breach(rulePrompt, "%s took %s over %s %s from %s, and answered %d", p.node.name, took, method, path, stamp(start), a.status)
	}
	t.tally.request(method, a, took, live)
	return a
}

// read reports whether the node had an answer other than an error.
func (t *traffic) read(ctx context.Context, p *process, it item) bool {
	start := time.Now()
	floor := t.ledger.floor(it, p, start)
	a := t.send(ctx, p, http.MethodGet, it.path(), nil)
	where := fmt.Sprintf("%s, asked at %s (%s),", p.node.name, stamp(start), a.header.Get("Cache-Status"))
	return t.judge(a.status, reading{item: it, floor: floor, value: a.body, where: where})
}

// readBatch reports whether the node had an answer for every key.
func (t *traffic) readBatch(ctx context.Context, p *process, group string, keys []string) bool {
	start := time.Now()
	where := fmt.Sprintf("%s, asked for a batch at %s,", p.node.name, stamp(start))
	floors := make([]mark, len(keys))
	for i, key := range keys {
		floors[i] = t.ledger.floor(item{group, key}, p, start)
	}
	request, _ := json.Marshal(map[string][]string{"keys": keys}) // strings cannot fail
	a := t.send(ctx, p, http.MethodPost, "/v1/batch/"+group, request)
	if a.status != http.StatusOK {
		return false
	}
	var reply struct {
		Results []struct {
			Status int
			Value  []byte
		}
	}
	if err := json.Unmarshal(a.body, &reply); err != nil || len(reply.Results) != len(keys) {
		t.ledger.breach(ruleIntact, "%s gave %d results for %d keys (%v)", where, len(reply.Results), len(keys), err)
		return false
	}
	all := true
	for i, result := range reply.Results {
		all = t.judge(result.Status, reading{item: item{group, keys[i]}, floor: floors[i], value: result.Value, where: where}) && all
	}
	return all
}

func (t *traffic) judge(status int, r reading) bool {
	if status != http.StatusOK && status != http.StatusNotFound {
		return false
	}
	r.found = status == http.StatusOK
	t.ledger.judge(r)
	t.tally.add("values checked")
	return true
}

// write gives an item a new version. A PUT to a group that writes through leaves
// that to Ringfill. Otherwise the drill writes to the database and then tells
// Ringfill, by PUT, DELETE, or the POST that flushes.
func (t *traffic) write(ctx context.Context, p *process, it item, method string) {
	version, ok := t.ledger.beginWrite(it)
	if !ok {
		return
	}
	result := ack{began: time.Now(), by: p}
	defer func() {
		result.at = time.Now()
		t.ledger.endWrite(it, result)
	}()

	value, path := it.value(version), it.path()
	through := method == http.MethodPut && it.group != groupHTTP
	if !through {
		if t.db.write(it, value) != nil {
			return // a frozen node holds the database's lock
		}
		result.outcome = stored
	}
	if method != http.MethodPut {
		value = nil
	}
	if method == http.MethodPost {
		path = "/v1/flush/" + it.group
	}
	switch a := t.send(ctx, p, method, path, value); a.status {
	case http.StatusNoContent:
		result.outcome = confirmed
	case http.StatusAccepted:
		var reply struct{ Unconfirmed []string }
		_ = json.Unmarshal(a.body, &reply) // a 202 that names nobody binds everybody
		result.outcome, result.missed = unconfirmed, reply.Unconfirmed
	default:
		return
	}
	if through {
		t.tally.add("writes through acknowledged")
	}
}
