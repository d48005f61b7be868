// Package store keeps keys and values within a budget of bytes, outside the Go
// heap, and decides which to evict. It never reads a clock: expiry belongs to
// its caller.
//
// Entries live in an arena of mapped memory and name each other by 32-bit
// refs, so the collector has nothing to trace. An entry of up to 16 KiB takes a
// slot in the slab of its size; slabs are kept free of holes, so a page that
// one size no longer needs goes back to the system at once. A larger entry
// takes a block of its own, which readers pin instead of copying.
//
// The index is sharded, but the budget and the eviction order are not. That
// is why one value may fill the whole budget, and why a cache of a hundred
// entries evicts as exactly as one of a hundred million. A hit locks one lane
// of one shard and notes itself in a log, which is applied to the order in
// batches. Writers take turns under Store.mu.
//
// Locks are taken in this order: Store.mu, a hit log, a shard's lanes,
// arena.mu. A reader that holds a hit log only ever tries Store.mu.
package store
