//go:build linux

package main

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
)

// A tally counts what happened. It is safe for concurrent use.
type tally struct {
	mu      sync.Mutex
	counts  map[string]int
	slowest time.Duration // of the requests to live nodes
	lag     time.Duration // the longest that the drill itself was kept waiting
}

func (t *tally) lagged(d time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lag = max(t.lag, d)
}

func (t *tally) add(what string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts[what]++
}

func (t *tally) request(method string, a answer, took time.Duration, live bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts["requests"]++
	if a.status == 0 {
		t.counts["requests: "+method+" with no answer"]++
	} else {
		t.counts[fmt.Sprint("requests: ", method, " ", a.status)]++
	}
	if live {
		t.slowest = max(t.slowest, took)
	}
	if a.status != http.StatusOK {
		return
	}
	for text, what := range map[string]string{"detail=hot": "a hot copy", "detail=peer": "a peer", "ttl=-": "a stale copy"} {
		if strings.Contains(a.header.Get("Cache-Status"), text) {
			t.counts["values from "+what]++
		}
	}
}

// A report is the outcome of a drill that ran to its end.
type report struct {
	counts        map[string]int
	slowest, lag  time.Duration
	before, after usage // of the elder
	breaches      map[rule]int
}

func (r report) passed() bool { return len(r.breaches) == 0 }

func (r report) print(w io.Writer) {
	for _, what := range slices.Sorted(maps.Keys(r.counts)) {
		fmt.Fprintf(w, "%9d  %s\n", r.counts[what], what)
	}
	fmt.Fprintf(w, "\nslowest answer of a live node: %s\n", r.slowest.Round(time.Millisecond))
	fmt.Fprintf(w, "longest wait of the drill itself for a processor: %s\n", r.lag.Round(time.Millisecond))
	fmt.Fprintf(w, "the node that ran throughout, before: %s\n", r.before)
	fmt.Fprintf(w, "the node that ran throughout, after:  %s\n\n", r.after)
	for _, rule := range rules() {
		if n := r.breaches[rule]; n > 0 {
			fmt.Fprintf(w, "FAIL  %s: %d breaches\n", rule, n)
		} else {
			fmt.Fprintf(w, "ok    %s\n", rule)
		}
	}
}
