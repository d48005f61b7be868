package ring

import (
	"cmp"
	"math"
	"slices"
)

// Shares returns, by name, the part of all keys that each member owns. The
// parts add up to 1. They are computed from the ring, not sampled.
func (r *Ring) Shares() map[string]float64 {
	shares := make(map[string]float64, len(r.names))
	for i, share := range r.shares() {
		shares[r.names[i]] = share
	}
	return shares
}

// computeShares integrates over the distance at which a key is won.
//
// One probe lies further than d from its point with chance far(d), the sum of
// what each gap has beyond d. So the best probe lies between d1 and d2 with
// chance far(d1)^probes - far(d2)^probes, and every gap that is at least d2
// long is equally likely to hold it.
func (r *Ring) computeShares() []float64 {
	type gap struct {
		length float64
		member uint16
	}
	gaps := make([]gap, len(r.points))
	before := r.points[len(r.points)-1]
	for i, point := range r.points {
		gaps[i] = gap{float64(point-before) / (1 << 64), r.member[i]}
		before = point
	}
	slices.SortFunc(gaps, func(a, b gap) int { return cmp.Compare(a.length, b.length) })

	shares := make([]float64, len(r.names))
	distance, far, allFar, won := 0.0, 1.0, 1.0, 0.0
	for i, g := range gaps {
		rivals := float64(len(gaps) - i)
		far -= (g.length - distance) * rivals
		stillFar := math.Pow(far, probes)
		won += (allFar - stillFar) / rivals
		shares[g.member] += won
		distance, allFar = g.length, stillFar
	}
	return shares
}
