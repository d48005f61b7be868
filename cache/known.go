package cache

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/bits-and-blooms/bloom/v3"
)

const (
	maxKnownKeys = 100_000_000
	// maxAdmitted is how many written keys a filter takes before the next listing
	// is brought forward.
	maxAdmitted = 100_000

	// The shares of false positives. The listed keys fill a chain of filters, each
	// stricter than the last, for 0.67% at most; with two filters of written keys
	// the total stays under 1%.
	firstListedRate = 0.002
	tightening      = 0.7
	admittedRate    = 0.001
)

// knownKeys rules out keys that the origin does not have. A nil *knownKeys
// rules out nothing.
type knownKeys struct {
	lister  KeyLister
	refresh time.Duration
	log     *slog.Logger
	early   chan struct{} // asks for a listing now

	mu     sync.RWMutex
	listed []*bloom.BloomFilter // nil until a listing has completed
	// A listing can miss a key that is written while it runs, so written keys are
	// kept apart until a listing that began after them has completed.
	admitted, admittedBefore *bloom.BloomFilter
	admissions               int
	resets                   int
}

func newKnownKeys(lister KeyLister, refresh time.Duration, log *slog.Logger) *knownKeys {
	return &knownKeys{
		lister: lister, refresh: refresh, log: log, early: make(chan struct{}, 1),
		admitted:       bloom.NewWithEstimates(maxAdmitted, admittedRate),
		admittedBefore: bloom.NewWithEstimates(maxAdmitted, admittedRate),
	}
}

func (k *knownKeys) mayExist(key string) bool {
	if k == nil {
		return true
	}
	has := func(f *bloom.BloomFilter) bool { return f.TestString(key) }
	k.mu.RLock()
	defer k.mu.RUnlock()
	return k.listed == nil || slices.ContainsFunc(k.listed, has) || has(k.admitted) || has(k.admittedBefore)
}

func (k *knownKeys) admit(key string) {
	if k == nil {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.admitted.TestAndAddString(key) {
		if k.admissions++; k.admissions == maxAdmitted {
			k.listSoon()
		}
	}
}

// reset lets every key through until a new listing has completed.
func (k *knownKeys) reset() {
	if k == nil {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.listed = nil
	k.resets++
	k.listSoon()
}

func (k *knownKeys) listSoon() {
	select {
	case k.early <- struct{}{}:
	default:
	}
}

func (k *knownKeys) run(ctx context.Context) {
	var expected uint
	retry := time.Second
	for {
		wait := k.refresh
		// The listing has a goroutine of its own, so that Close need not wait for it.
		var count uint
		done := make(chan error, 1)
		go func() { done <- k.rebuild(ctx, expected, &count) }()
		select {
		case <-ctx.Done():
			return
		case err := <-done:
			if err == nil {
				k.log.Debug("listed the known keys", slog.Uint64("keys", uint64(count)))
				expected, retry = count, time.Second
			} else if ctx.Err() == nil {
				wait, retry = min(retry, k.refresh), min(2*retry, time.Minute)
				k.log.Warn("cannot list the known keys", slog.String("error", err.Error()), slog.Duration("retry_in", wait))
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-k.early:
		case <-time.After(wait):
		}
	}
}

// rebuild lists the keys and, if that succeeds, swaps the new filters in.
func (k *knownKeys) rebuild(ctx context.Context, expected uint, count *uint) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("%w: %v", errAborted, p)
		}
	}()
	k.mu.Lock()
	resets := k.resets
	err = k.admittedBefore.Merge(k.admitted)
	k.admitted.ClearAll()
	k.admissions = 0
	k.mu.Unlock()
	if err != nil {
		return err
	}

	ctx, cancel := context.WithTimeout(ctx, max(k.refresh, time.Minute))
	defer cancel()
	room, rate := max(4096, expected+expected/8), firstListedRate
	chain := []*bloom.BloomFilter{bloom.NewWithEstimates(room, rate)}
	err = k.lister.ListKeys(ctx, func(key string) error {
		if *count == maxKnownKeys {
			return fmt.Errorf("%w: the loader lists more than %d keys", ErrTooLarge, maxKnownKeys)
		}
		if room == 0 {
			room, rate = *count, rate*tightening
			chain = append(chain, bloom.NewWithEstimates(room, rate))
		}
		chain[len(chain)-1].AddString(key)
		room--
		*count++
		return ctx.Err()
	})
	if err != nil {
		return err
	}

	k.mu.Lock()
	defer k.mu.Unlock()
	if k.resets == resets {
		k.listed = chain
		k.admittedBefore.ClearAll()
	}
	return nil
}
