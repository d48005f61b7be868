package main

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/golang/groupcache"
	"github.com/maypok86/otter/v2"

	"github.com/ringfill/ringfill/cache"
)

// picks is how many keys a goroutine goes through before it starts again.
const picks = 1 << 21

// A script is a sequence of keys, end to end, so that reading it costs no cache
// misses of its own.
type script struct {
	bytes []byte
	text  string
}

func newScript(size, keys int, s spread) script {
	bytes := make([]byte, 0, picks*keyLength)
	for _, i := range s.draw(keys, picks) {
		bytes = append(bytes, keyOf(size, i)...)
	}
	return script{bytes, string(bytes)}
}

// A reader returns the length of a key's value. It is given the key in both
// forms, and belongs to one goroutine.
type reader func(key []byte, text string) int

// play has two goroutines read for a while, and returns the hits per second and
// the allocations per hit.
func (s script) play(d time.Duration, size int, newReader func() reader) ([]float64, error) {
	var hits, misses atomic.Int64
	var before, after runtime.MemStats
	var readers sync.WaitGroup
	runtime.GC()
	runtime.ReadMemStats(&before)
	began := time.Now()
	for g := range 2 {
		readers.Go(func() {
			const stride = 4096
			read := newReader()
			for next := g * picks / 2; time.Since(began) < d; next = (next + stride) % picks {
				for at := next * keyLength; at < (next+stride)*keyLength; at += keyLength {
					if read(s.bytes[at:at+keyLength], s.text[at:at+keyLength]) != size {
						misses.Add(1)
					}
				}
				hits.Add(stride)
			}
		})
	}
	readers.Wait()
	seconds := time.Since(began).Seconds()
	runtime.ReadMemStats(&after)
	if misses.Load() > 0 {
		return nil, errors.New("a key that was cached did not hit")
	}
	return []float64{float64(hits.Load()) / seconds, float64(after.Mallocs-before.Mallocs) / float64(hits.Load())}, nil
}

// newGroup returns a group that is filled by Put alone.
func newGroup(memory int64, eviction cache.Eviction) (*cache.Group, error) {
	o := cache.DefaultOptions()
	o.Memory, o.Eviction = memory, eviction
	return cache.NewGroup("bench", cache.GetterFunc(func(context.Context, string) (cache.Value, error) {
		return cache.Value{}, cache.ErrNotFound
	}), o)
}

func filledGroup(ctx context.Context, memory int64, size, keys int) (*cache.Group, error) {
	g, err := newGroup(memory, cache.LRU)
	if err != nil {
		return nil, err
	}
	value := cache.Value{Data: make([]byte, size), TTL: time.Hour}
	for i := range keys {
		if _, err := g.Put(ctx, keyOf(size, i), value); err != nil {
			g.Close()
			return nil, err
		}
	}
	return g, nil
}

func peeker(g *cache.Group) func() reader {
	return func() reader {
		// Padded, so that two goroutines' buffers do not share a cache line.
		var own struct {
			cache.Buffer
			_ [128]byte
		}
		return func(key []byte, _ string) int {
			if result, hit := g.Peek(key, &own.Buffer); hit {
				return len(result.Data)
			}
			return 0
		}
	}
}

func inProcessHits(r *rig) (found []finding, err error) {
	ours, err := filledGroup(r.ctx, 256*mib, kib, keyCount)
	if err != nil {
		return nil, err
	}
	defer ours.Close()
	theirs := groupcache.NewGroup("in-process", 256*mib, groupcache.GetterFunc(func(_ context.Context, _ string, dest groupcache.Sink) error {
		return dest.SetBytes(make([]byte, kib))
	}))
	fromGroupcache := func() reader {
		var own struct {
			groupcache.ByteView
			_ [128]byte
		}
		sink := groupcache.ByteViewSink(&own.ByteView)
		return func(_ []byte, key string) int {
			if theirs.Get(r.ctx, key, sink) != nil {
				return 0
			}
			return own.Len()
		}
	}
	otters := otter.Must(&otter.Options[string, []byte]{
		MaximumSize:      2 * keyCount,
		ExpiryCalculator: otter.ExpiryWriting[string, []byte](time.Hour),
	})
	fromOtter := func() reader {
		return func(_ []byte, key string) int {
			value, _ := otters.GetIfPresent(key)
			return len(value)
		}
	}
	fill := fromGroupcache()
	for _, key := range keysOf(kib, 0, keyCount) {
		fill(nil, key)
		otters.Set(key, make([]byte, kib))
	}

	contenders := []func() reader{peeker(ours), fromGroupcache, fromOtter}
	for _, s := range []spread{oneKey(), zipf()} {
		keys := newScript(kib, keyCount, s)
		m, err := interleave(r.rounds, len(contenders), func(i int) ([]float64, error) {
			return keys.play(r.duration/4, kib, contenders[i])
		})
		if err != nil {
			return found, err
		}
		if m[0][1] > 0.001 { // starting the goroutines allocates a little
			return found, errors.New("a hit allocates")
		}
		work := "In-process hit, 1 KiB, two goroutines, " + s.name + ": hits per second"
		found = append(found, finding{work, m[0][0], groupcacheRival, m[1][0], atLeast(2)}, finding{work, m[0][0], "otter", m[2][0], target{}})
	}
	return found, nil
}

// tenfold compares a full group of 256 MiB with one ten times the size.
func tenfold(r *rig) (found []finding, err error) {
	const entries, against = 1_400_000, "256 MiB"
	collection := func() float64 {
		times := make([]float64, 21)
		for i := range times {
			began := time.Now()
			runtime.GC()
			times[i] = time.Since(began).Seconds() * 1e3
		}
		return median(times)
	}
	scales := [2]int{1, 10}
	var groups [2]*cache.Group
	var collections [2]float64
	for i, scale := range scales {
		if groups[i], err = filledGroup(r.ctx, int64(scale)*budgetMiB*mib, smallValue, scale*entries); err != nil {
			return nil, err
		}
		defer groups[i].Close()
		collections[i] = collection() // before the next is filled
	}
	for _, s := range []spread{uniform(), zipf()} {
		scripts := [2]script{newScript(smallValue, entries, s), newScript(smallValue, scales[1]*entries, s)}
		m, err := interleave(r.rounds, len(groups), func(i int) ([]float64, error) {
			return scripts[i].play(r.duration/4, smallValue, peeker(groups[i]))
		})
		if err != nil {
			return found, err
		}
		found = append(found, finding{"14 million entries in 2.5 GiB, " + s.name + ": ns per hit", 2e9 / m[1][0], against, 2e9 / m[0][0], atMost(1.5)})
	}
	return append(found, finding{"14 million entries in 2.5 GiB: ms per collection", collections[1], against, collections[0], atMost(1.5)}), nil
}
