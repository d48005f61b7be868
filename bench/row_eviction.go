package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"

	"github.com/maypok86/otter/v2"

	"github.com/ringfill/ringfill/bench/internal/trace"
	"github.com/ringfill/ringfill/cache"
)

// hitRatio returns the percentage of keys for which access reports a hit.
func hitRatio(keys []uint64, access func(key uint64) bool) float64 {
	hits := 0
	for _, key := range keys {
		if access(key) {
			hits++
		}
	}
	return 100 * float64(hits) / float64(len(keys))
}

// groupRatio plays keys on a group whose budget holds exactly so many entries.
func groupRatio(ctx context.Context, keys []uint64, entries int, policy cache.Eviction) (float64, error) {
	var key [8]byte
	probe, err := newGroup(mib, policy)
	if err != nil {
		return 0, err
	}
	defer probe.Close()
	if _, err := probe.Put(ctx, string(key[:]), cache.Value{}); err != nil {
		return 0, err
	}
	g, err := newGroup(int64(entries)*probe.Stats().Bytes, policy)
	if err != nil {
		return 0, err
	}
	defer g.Close()
	var buf cache.Buffer
	ratio := hitRatio(keys, func(id uint64) bool {
		binary.BigEndian.PutUint64(key[:], id)
		_, hit := g.Peek(key[:], &buf)
		if !hit && err == nil {
			_, err = g.Put(ctx, string(key[:]), cache.Value{})
		}
		return hit
	})
	return ratio, err
}

// otterRatio has otter keep house in the caller, so that it never runs over
// its size and hears of every hit.
func otterRatio(keys []uint64, entries int) float64 {
	c := otter.Must(&otter.Options[uint64, struct{}]{MaximumSize: entries, Executor: func(task func()) { task() }})
	return hitRatio(keys, func(key uint64) bool {
		_, hit := c.GetIfPresent(key)
		if !hit {
			c.Set(key, struct{}{})
		}
		return hit
	})
}

// eviction prints a table of its own, of the hit ratios at each size.
func eviction(r *rig) ([]finding, error) {
	traces := trace.Generated(r.seed)
	if r.traces != "" {
		recorded, err := trace.ReadDir(r.traces)
		if err != nil {
			return nil, err
		}
		traces = append(recorded, traces...)
	}
	const adaptive, lru, exact, otters = 0, 1, 2, 3
	var means [4]float64
	worstAdaptive, worstLRU := math.Inf(-1), math.Inf(-1)
	fmt.Print("| Trace | Entries | `adaptive` | `lru` | Exact LRU | otter |\n|---|--:|--:|--:|--:|--:|\n")
	for _, t := range traces {
		var cells [5]string
		for i, entries := range t.Sizes {
			ratios := [4]float64{exact: hitRatio(t.Keys, trace.NewLRU(entries).Access), otters: otterRatio(t.Keys, entries)}
			for k, policy := range []cache.Eviction{adaptive: cache.Adaptive, lru: cache.LRU} {
				var err error
				if ratios[k], err = groupRatio(r.ctx, t.Keys, entries, policy); err != nil {
					return nil, err
				}
			}
			worstAdaptive = max(worstAdaptive, max(ratios[exact], ratios[otters])-ratios[adaptive])
			worstLRU = max(worstLRU, ratios[exact]-ratios[lru])
			separator := " / "[:3*min(i, 1)]
			cells[0] += separator + fmt.Sprint(entries)
			for k, ratio := range ratios {
				cells[1+k] += fmt.Sprintf("%s%.1f", separator, ratio)
				means[k] += ratio / float64(len(traces)*len(t.Sizes))
			}
		}
		fmt.Printf("| %s | %s | %s | %s | %s | %s |\n", t.Name, cells[0], cells[1], cells[2], cells[3], cells[4])
	}
	fmt.Println()
	return []finding{
		{"`adaptive`: mean hit ratio, %", means[adaptive], "exact LRU", means[exact], atLeast(1)},
		{"`adaptive`: mean hit ratio, %", means[adaptive], "otter", means[otters], atLeast(1)},
		{"`adaptive`: most points behind the better of LRU and otter", max(worstAdaptive, 0), "the limit", 1, atMost(1)},
		{"`lru`: most points behind exact LRU", max(worstLRU, 0), "the limit", 1, atMost(1)},
	}, nil
}
