// Package ring says which member of a cluster owns a key, by consistent hashing
// with weights.
//
// Each member puts 512 virtual nodes on a circle for each unit of its weight. A
// key probes the circle in 32 places, and belongs to the virtual node that
// follows any of them most closely. Probing evens out the gaps between virtual
// nodes: a member's share is as steady as one probe would make it with 63 times
// as many of them, and strays from its due by about 0.6%.
//
// Owners depend on the members' names and weights alone, on any platform and in
// any version of this package. When a member joins, leaves or changes its
// weight, every key that moves goes to or from that member.
package ring

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"sync"

	"github.com/cespare/xxhash/v2"
)

// These constants, with scatter, are part of the peer protocol: nodes that
// differ in any of them disagree about owners.
const (
	pointsPerWeight = 512
	probes          = 32
	pointStep       = 0x9e3779b97f4a7c15
	probeStep       = 0xd1b54a32d192ed03
)

// maxTotalWeight keeps a ring under 200 MiB.
const maxTotalWeight = 1 << 14

// A Member is one node of a cluster.
type Member struct {
	// Name identifies the member, and must be spelled alike on every node.
	Name string
	// Weight is the member's share of the keys, relative to the others'. Zero
	// means 1. Each unit takes about 8 KiB of the ring, so prefer small numbers.
	Weight int
}

// A Ring maps keys to members. It never changes, and is safe for concurrent use.
type Ring struct {
	names  []string // sorted
	points []uint64 // the places of the virtual nodes, in order
	member []uint16 // for each point, its index in names
	starts []uint32 // for each arc, the first point in or after it
	shift  int      // a place's top bits name its arc
	shares func() []float64
}

// New returns the ring of the given members, whose order does not matter. It
// needs at least one member, distinct names that are not empty, and weights
// that are not negative and add up to 16,384 at most.
func New(members []Member) (*Ring, error) {
	if len(members) == 0 {
		return nil, errors.New("ring: no members")
	}
	members = slices.SortedFunc(slices.Values(members), func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	r, total := new(Ring), 0
	for i, m := range members {
		switch {
		case m.Name == "":
			return nil, errors.New("ring: a member has no name")
		case i > 0 && m.Name == members[i-1].Name:
			return nil, fmt.Errorf("ring: member %q is listed twice", m.Name)
		case m.Weight < 0:
			return nil, fmt.Errorf("ring: member %q has the negative weight %d", m.Name, m.Weight)
		case max(m.Weight, 1) > maxTotalWeight-total:
			return nil, fmt.Errorf("ring: the weights add up to more than %d; use smaller ones in the same proportion", maxTotalWeight)
		}
		total += max(m.Weight, 1)
		r.names = append(r.names, m.Name)
	}
	r.place(members, total*pointsPerWeight)
	r.shares = sync.OnceValue(r.computeShares)
	return r, nil
}

// place lays out the virtual nodes by a counting sort over arcs that hold one
// or two each. Should two fall on the same place, the lesser name comes first.
func (r *Ring) place(members []Member, count int) {
	each := func(visit func(point uint64, member int)) {
		for i, m := range members {
			seed := xxhash.Sum64String(m.Name)
			for range max(m.Weight, 1) * pointsPerWeight {
				seed += pointStep
				visit(scatter(seed), i)
			}
		}
	}
	arcBits := bits.Len(uint(count)) - 1
	r.shift = 64 - arcBits
	r.starts = make([]uint32, 1<<arcBits+1)
	each(func(point uint64, _ int) { r.starts[point>>r.shift+1]++ })
	for arc := 1; arc < len(r.starts); arc++ {
		r.starts[arc] += r.starts[arc-1]
	}

	r.points, r.member = make([]uint64, count), make([]uint16, count)
	ends := slices.Clone(r.starts)
	each(func(point uint64, member int) {
		arc := point >> r.shift
		i := ends[arc]
		ends[arc]++
		for ; i > r.starts[arc] && r.points[i-1] > point; i-- {
			r.points[i], r.member[i] = r.points[i-1], r.member[i-1]
		}
		r.points[i], r.member[i] = point, uint16(member)
	})
}

// scatter is the finalizer of SplitMix64. It turns evenly spaced numbers into
// ones that pass for independent.
func scatter(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// A probe is one of a key's places on the circle, and a point that follows it.
type probe struct {
	place uint64
	point int
}

func (r *Ring) probe(key string) (ps [probes]probe) {
	seed := xxhash.Sum64String(key)
	for i := range ps {
		seed += probeStep
		place := scatter(seed)
		point := int(r.starts[place>>r.shift])
		for point < len(r.points) && r.points[point] < place {
			point++
		}
		if point == len(r.points) {
			point = 0
		}
		ps[i] = probe{place, point}
	}
	return ps
}

// closest returns the member whose point is nearest to its probe.
func (r *Ring) closest(ps *[probes]probe) uint16 {
	best, least := ps[0].point, uint64(math.MaxUint64)
	for _, p := range ps {
		if distance := r.points[p.point] - p.place; distance < least { // wraps with the circle
			best, least = p.point, distance
		}
	}
	return r.member[best]
}

// Owner returns the name of the member that owns key.
func (r *Ring) Owner(key string) string {
	ps := r.probe(key)
	return r.names[r.closest(&ps)]
}

// Successors returns the first n members in line for key, or all if there are
// fewer. The first is its owner; each further one would own it in a ring
// without those before.
func (r *Ring) Successors(key string, n int) []string {
	line := make([]string, min(max(n, 0), len(r.names)))
	listed := make([]bool, len(r.names))
	ps := r.probe(key)
	for i := range line {
		for j := range ps {
			for p := &ps[j]; listed[r.member[p.point]]; {
				p.point = (p.point + 1) % len(r.points)
			}
		}
		member := r.closest(&ps)
		line[i], listed[member] = r.names[member], true
	}
	return line
}
