package cache

// Stats are a group's gauges and counters on one node.
type Stats struct {
	Entries    int64 // held now, hot copies and remembered absences included
	Bytes      int64 // what they cost, bookkeeping included
	Payload    int64 // the keys and values among Bytes
	HotEntries int64 // the hot copies among Entries
	HotBytes   int64 // the hot copies among Bytes

	// Each read by this node's own callers counts in one of these five.
	Hits         uint64 // a fresh entry
	HotHits      uint64 // a hot copy
	StaleHits    uint64 // an expired entry, served without waiting
	NegativeHits uint64 // a remembered absence, or a key that KnownKeys rules out
	Misses       uint64 // had to wait for a peer or the Getter

	Collapsed    uint64 // waits that shared another caller's load or fetch
	Loads        uint64 // calls of the Getter
	LoadErrors   uint64 // those that failed, absences apart
	Refused      uint64 // loads refused by a full queue or by back-off
	PeerFetches  uint64 // keys asked of other members
	PeerErrors   uint64 // those that the member did not answer
	PeerRequests uint64 // keys that other members asked of this node
	Inherited    uint64 // entries taken over from other members
	Evictions    uint64 // entries that left for want of memory
	Puts         uint64 // calls of Put on this node
	Deletes      uint64 // calls of Delete on this node
	Flushes      uint64 // calls of Flush on this node

	Loading    int  // loads and writes running now
	Queued     int  // those waiting for their turn
	BackingOff bool // the origin is failing, and is being spared
}
