package peerhttp

import (
	"hash/crc32"
	"maps"
	"slices"
	"strconv"

	"github.com/ringfill/ringfill/ring"
)

// groupcachePoints is the default of groupcache's HTTPPoolOptions.Replicas.
const groupcachePoints = 50

// groupcacheRing places keys exactly where groupcache does, uneven as that is.
type groupcacheRing struct {
	points []uint32
	names  map[uint32]string
}

func newGroupcacheRing(members []ring.Member) groupcacheRing {
	r := groupcacheRing{names: make(map[uint32]string)}
	for _, m := range members { // on a collision the later member wins
		for i := range groupcachePoints {
			r.names[crc32.ChecksumIEEE([]byte(strconv.Itoa(i)+m.Name))] = m.Name
		}
	}
	r.points = slices.Sorted(maps.Keys(r.names))
	return r
}

func (r groupcacheRing) Owner(key string) string { return r.Successors(key, 1)[0] }

func (r groupcacheRing) Successors(key string, n int) []string {
	first, _ := slices.BinarySearch(r.points, crc32.ChecksumIEEE([]byte(key)))
	var names []string
	for i := 0; i < len(r.points) && len(names) < n; i++ {
		if name := r.names[r.points[(first+i)%len(r.points)]]; !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

func (r groupcacheRing) Shares() map[string]float64 {
	shares := make(map[string]float64)
	previous := r.points[len(r.points)-1]
	for _, point := range r.points {
		shares[r.names[point]] += float64(point-previous) / (1 << 32)
		previous = point
	}
	return shares
}
