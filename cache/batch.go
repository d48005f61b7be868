package cache

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
)

// GetBatch is Get for up to MaxBatch keys, answered in order. Each owning
// member gets one request, and loads run in parallel. Once the values add up to
// MaxBatchBytes, the keys that no longer fit get ErrTooLarge; past MaxBatch
// keys, all do.
func (g *Group) GetBatch(ctx context.Context, keys []string) []BatchResult {
	return g.runBatch(ctx, keys, func(b *batch, pending []int) {
		pending = slices.DeleteFunc(pending, func(i int) bool {
			a, ok := g.fromMemory(keys[i])
			if ok {
				b.set(i, a.Result, a.Err)
			}
			return ok
		})
		b.route(pending, nil)
	})
}

type batch struct {
	g       *Group
	caller  context.Context
	ctx     context.Context // the caller's, with the batch's deadline
	keys    []string
	results []BatchResult
	room    atomic.Int64
	work    sync.WaitGroup
}

// runBatch refuses what is malformed and gives answer the indexes of the rest.
func (g *Group) runBatch(ctx context.Context, keys []string, answer func(b *batch, pending []int)) []BatchResult {
	b := &batch{g: g, caller: ctx, keys: keys, results: make([]BatchResult, len(keys))}
	b.room.Store(MaxBatchBytes)
	var cancel context.CancelFunc
	b.ctx, cancel = context.WithTimeout(ctx, g.opt.Timeout+failoverTime)
	defer cancel()
	var pending []int
	for i, key := range keys {
		if len(keys) > MaxBatch {
			b.results[i].Err = fmt.Errorf("%w: a batch takes %d keys at most", ErrTooLarge, MaxBatch)
		} else if b.results[i].Err = g.check(key); b.results[i].Err == nil {
			pending = append(pending, i)
		}
	}
	answer(b, pending)
	b.work.Wait()
	return b.results
}

func (b *batch) set(i int, r Result, err error) {
	if size := int64(len(r.Data)); b.room.Add(-size) < 0 && size > 0 {
		b.room.Add(size)
		r, err = Result{}, fmt.Errorf("%w: the batch's values exceed %d MiB; ask for this key again", ErrTooLarge, MaxBatchBytes>>20)
	}
	if errors.Is(err, context.DeadlineExceeded) && b.ctx.Err() != nil && b.caller.Err() == nil {
		err = b.g.overdue()
	}
	b.results[i] = BatchResult{r, err}
}

// route sends each pending key to its owner among the members not yet tried.
func (b *batch) route(pending []int, tried []Peer) {
	byOwner := make(map[Peer][]int)
	for _, i := range pending {
		owner := b.g.owner(b.keys[i], tried)
		byOwner[owner] = append(byOwner[owner], i)
	}
	for owner, share := range byOwner {
		switch {
		case owner != nil:
			b.work.Go(func() { b.ask(owner, share, tried) })
		case tried == nil:
			b.each(share, b.g.fromHere)
		default:
			b.each(share, b.g.asOwner)
		}
	}
}

// each answers keys here, no more at once than the group may load, so that one
// batch does not fill the queue by itself.
func (b *batch) each(pending []int, get func(context.Context, string) (Result, error)) {
	var next atomic.Int64
	for range min(len(pending), b.g.opt.MaxLoads) {
		b.work.Go(func() {
			for n := next.Add(1); n <= int64(len(pending)); n = next.Add(1) {
				i := pending[n-1]
				if err := b.ctx.Err(); err != nil {
					b.set(i, Result{}, err)
					continue
				}
				r, err := get(b.ctx, b.keys[i])
				b.set(i, r, err)
			}
		})
	}
}

// ask fetches a member's share in one request. That is no flight for others to
// join: a single read should not wait for the slowest key of someone's batch.
func (b *batch) ask(peer Peer, share []int, tried []Peer) {
	g := b.g
	keys := make([]string, len(share))
	for n, i := range share {
		keys[n] = b.keys[i]
	}
	if tried == nil {
		g.count.misses.Add(uint64(len(keys)))
	}
	g.count.peerFetches.Add(uint64(len(keys)))
	asked := g.now()
	answers := peer.GetBatch(b.ctx, g.name, keys)
	g.checkAwake(g.now())

	var unanswered []int
	for n, a := range answers {
		if errors.Is(a.Err, ErrUnreachable) {
			g.count.peerErrors.Add(1)
			unanswered = append(unanswered, share[n])
			continue
		}
		a = received(a)
		s := g.stripe(keys[n])
		s.Lock()
		g.copyIfHot(keys[n], a, peer, asked, 1)
		s.Unlock()
		b.set(share[n], a.Result, a.Err)
	}
	b.route(unanswered, append(slices.Clip(tried), peer))
}
