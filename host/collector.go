package host

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// garbageRoom is how far the heap may grow between two collections.
const garbageRoom = 16 << 20

// TuneCollector paces the process's garbage collector for a cache, until ctx
// ends. It does nothing if GOGC is set. A program calls it once, however many
// nodes it runs.
//
// Entries live outside the Go heap, which holds only the work in flight. Go's
// rule of letting the heap double suits that badly: a heap of a few MiB is
// collected dozens of times a second, and one swollen by large loads doubles past
// the node's memory bound. So the heap may grow by garbageRoom instead, or by a
// quarter if that is more.
func TuneCollector(ctx context.Context) {
	if os.Getenv("GOGC") == "" {
		retune(ctx, 1)
	}
}

// retune runs again after each collection, which frees its bait. recent is the
// size of the heap of late.
func retune(ctx context.Context, recent uint64) {
	if ctx.Err() != nil {
		debug.SetGCPercent(100)
		return
	}
	// The percentage applies to the sum of these.
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/gc/scan/globals:bytes"}}
	metrics.Read(samples)
	var size uint64
	for _, sample := range samples {
		size += sample.Value.Uint64()
	}
	// The percentage may also apply to the next collection's heap, since cleanups
	// can run late. So it has an upper bound, and rises only slowly after a burst.
	recent = max(size, recent-recent/8)
	debug.SetGCPercent(int(min(max(100*garbageRoom/recent, 25), 300)))
	bait := new(*byte) // a pointer keeps it from sharing a block with live objects
	runtime.AddCleanup(bait, func(recent uint64) { retune(ctx, recent) }, recent)
}
