package main

import (
	"fmt"
	"log"
	"strconv"
)

const (
	smallValue = 100
	keyLength  = 16
	budgetMiB  = 256
	boundMiB   = budgetMiB*1.25 + 48
	bound      = "1.25 × budget + 48"
)

// smallEntries pushes 8 million entries through each cache, once: unlike a
// time, the result hardly varies.
func smallEntries(r *rig) ([]finding, error) {
	const pushed = 8_000_000
	ours, err := r.ringfill(node{memoryMiB: budgetMiB, loader: r.stockLoader()})
	if err != nil {
		return nil, err
	}
	if err := ours.put(r.ctx, smallValue, 0, pushed); err != nil {
		return nil, err
	}
	group, err := ours.group()
	if err != nil {
		return nil, err
	}

	memcached, err := r.memcached(budgetMiB)
	if err != nil {
		return nil, err
	}
	if _, err := memcached.set(r.ctx, smallValue, 0, pushed); err != nil {
		return nil, err
	}
	items, err := memcached.items(r.ctx)
	if err != nil {
		return nil, err
	}

	groupcache, err := r.rival(groupcacheRival, "", "", "-memory", strconv.Itoa(budgetMiB), "-preload", strconv.Itoa(pushed))
	if err != nil {
		return nil, err
	}
	entries, err := groupcache.get("/entries")
	if err != nil {
		return nil, err
	}

	const work = "8 million of 16 + 100 B through 256 MiB: "
	peak, kept := ours.usage().peakMiB, float64(group.Entries)
	return []finding{
		{work + "peak resident MiB", peak, bound, boundMiB, atMost(1)},
		{work + "peak resident MiB", peak, memcached.name, memcached.usage().peakMiB, target{}},
		{work + "peak resident MiB", peak, groupcache.name, groupcache.usage().peakMiB, target{}},
		{work + "entries kept", kept, memcached.name, items, atLeast(1)},
		{work + "entries kept", kept, groupcache.name, number(string(entries)), target{}},
	}, nil
}

// shiftingSizes pushes one and a half budgets through at each of a series of
// sizes. Small values are PUT, for speed; the others come through the loader,
// eight at a time. Last come large values from many clients at once.
func shiftingSizes(r *rig) ([]finding, error) {
	ours, err := r.ringfill(node{memoryMiB: budgetMiB, loader: r.stockLoader()})
	if err != nil {
		return nil, err
	}
	memcached, err := r.memcached(budgetMiB)
	if err != nil {
		return nil, err
	}
	least, from := 100.0, 0
	for _, size := range []int{smallValue, kib, 10 * kib, 100 * kib, mib, 16 * kib, kib, smallValue} {
		n := budgetMiB * mib * 3 / 2 / (size + keyLength + 50)
		if size <= kib {
			err = ours.put(r.ctx, size, from, n)
		} else {
			err = ours.fetchAll(r.ctx, keysOf(size, from, n), 8)
		}
		if err != nil {
			return nil, err
		}
		group, err := ours.group()
		if err != nil {
			return nil, err
		}
		refused, err := memcached.set(r.ctx, size, from, n)
		if err != nil {
			return nil, err
		}
		payload := 100 * float64(group.Payload) / (budgetMiB * mib)
		log.Printf("values of %7d B: payload %.0f%%, peak so far %.0f MiB; memcached refused %d of %d", size, payload, ours.usage().peakMiB, refused, n)
		if from += n; size >= kib {
			least = min(least, payload)
		}
	}
	work := fmt.Sprintf("100 B to 1 MiB and back through %d MiB: ", budgetMiB)
	peak := ours.usage().peakMiB
	if err := ours.fetchAll(r.ctx, keysOf(mib, from, 2*budgetMiB), 64); err != nil {
		return nil, err
	}
	return []finding{
		{work + "peak resident MiB", peak, bound, boundMiB, atMost(1)},
		{work + "peak resident MiB", peak, memcached.name, memcached.usage().peakMiB, target{}},
		{work + "least payload from 1 KiB up, %", least, "the budget", 100, atLeast(0.7)},
		{"Then 1 MiB misses, 64 at a time: peak resident MiB", ours.usage().peakMiB, bound, boundMiB, atMost(1)},
	}, nil
}
