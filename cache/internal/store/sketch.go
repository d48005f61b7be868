package store

// sketchCost is the most that the sketch takes for an entry: it has one word
// for each at least, and two at most.
const sketchCost = 16

const (
	blockWords = cacheLine / 8
	maxCount   = 15
)

// A sketch estimates how often each key was asked for lately, cached or not. It
// is a count-min sketch of four-bit counters. A key has four of them, all in
// one cache line, and its estimate is the lowest.
type sketch struct {
	words
	added int64 // increments, halved along with the counters
}

// counters returns the block of a hash, and bits that pick its counters there.
func (k *sketch) counters(hash uint32) (block *[blockWords]uint64, picks uint64) {
	first := uint64(hash) * uint64(len(k.at)/blockWords) >> 32 * blockWords
	return (*[blockWords]uint64)(k.at[first:]), uint64(hash) * 0x9e3779b97f4a7c15 >> 40
}

// counter locates the i-th of a key's counters, in the i-th pair of words.
func counter(picks uint64, i int) (word int, shift uint64) {
	pick := picks >> (5 * i)
	return 2*i + int(pick&1), pick >> 1 & 15 * 4
}

func (k *sketch) estimate(hash uint32) uint64 {
	block, picks := k.counters(hash)
	count := uint64(maxCount)
	for i := range 4 {
		word, shift := counter(picks, i)
		count = min(count, block[word]>>shift&maxCount)
	}
	return count
}

// raise lifts a key's estimate to count. Leaving alone the counters that are
// higher already keeps keys from inflating each other.
func (k *sketch) raise(hash uint32, count uint64) {
	block, picks := k.counters(hash)
	for i := range 4 {
		word, shift := counter(picks, i)
		if old := block[word] >> shift & maxCount; old < count {
			block[word] += (count - old) << shift
		}
	}
}

// add counts a request. Every period/2 increments it halves all counts, so
// that old popularity fades.
func (k *sketch) add(hash uint32, period int64) {
	count := k.estimate(hash)
	if count == maxCount {
		return
	}
	k.raise(hash, count+1)
	if k.added++; k.added >= period {
		k.added /= 2
		for i, w := range k.at {
			k.at[i] = w >> 1 & 0x7777777777777777
		}
	}
}

// fit resizes the sketch if it no longer suits the number of entries. Only the
// keys in the shards keep their counts; while a cache fills, that is all of them.
func (k *sketch) fit(a *arena, entries int, shards []shard) {
	const least = 8 * blockWords
	if n := len(k.at); n >= max(entries, least) && n <= max(2*entries, least) {
		return
	}
	old := *k
	k.words = a.allocWords(max(entries*3/2/blockWords*blockWords, least))
	for i := range shards {
		for _, cell := range shards[i].table() {
			if cell != 0 && old.at != nil {
				k.raise(hashIn(cell), old.estimate(hashIn(cell)))
			}
		}
	}
	a.freeWords(old.words)
}
