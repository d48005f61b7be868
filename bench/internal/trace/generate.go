package trace

import (
	"math"
	"math/rand/v2"
	"slices"
)

// Generated returns synthetic traces, the same ones for the same seed.
func Generated(seed uint64) []Trace {
	generators := []struct {
		name  string
		sizes [3]int
		fill  func(*generator)
	}{
		{"zipf", [3]int{500, 2000, 8000}, (*generator).popular},
		{"scans", [3]int{500, 2000, 8000}, (*generator).scans},
		{"loop", [3]int{1000, 2500, 4500}, (*generator).loop},
		{"loops", [3]int{500, 1500, 3000}, (*generator).loops},
		{"loop-and-zipf", [3]int{1000, 3000, 6000}, (*generator).loopAndZipf},
		{"recency", [3]int{500, 2000, 8000}, (*generator).recency},
		{"shifts", [3]int{500, 2000, 8000}, (*generator).shifts},
		{"phases", [3]int{500, 1000, 2000}, (*generator).phases},
		{"orders", [3]int{500, 2000, 8000}, (*generator).orders},
		{"reports", [3]int{2000, 8000, 20000}, (*generator).reports},
		{"files", [3]int{2000, 8000, 32000}, (*generator).files},
		{"disk", [3]int{4000, 12000, 32000}, (*generator).disk},
	}
	traces := make([]Trace, len(generators))
	for i, g := range generators {
		gen := generator{Rand: rand.New(rand.NewPCG(seed, uint64(i)))}
		g.fill(&gen)
		traces[i] = Trace{Name: g.name, Keys: gen.keys, Sizes: g.sizes}
	}
	return traces
}

// Zipf returns a source of numbers below n, in which the chance of i falls
// as 1/(i+1)^skew. Unlike rand.Zipf it takes a skew under 1, as caches see.
func Zipf(r *rand.Rand, n int, skew float64) func() int {
	upTo, sum := make([]float64, n), 0.0
	for i := range upTo {
		sum += math.Pow(float64(i+1), -skew)
		upTo[i] = sum
	}
	return func() int {
		i, _ := slices.BinarySearch(upTo, r.Float64()*sum)
		return i
	}
}

const requests = 400_000

type generator struct {
	*rand.Rand
	keys []uint64
}

func (g *generator) more() bool { return len(g.keys) < requests }

// read requests item i of a table or file.
func (g *generator) read(table, i int) { g.keys = append(g.keys, uint64(table)<<32|uint64(i)) }

func (g *generator) readRun(table, from, n int) {
	for i := range n {
		g.read(table, from+i)
	}
}

// popular is independent requests with fixed popularity.
func (g *generator) popular() {
	for pick := Zipf(g.Rand, 100_000, 0.9); g.more(); {
		g.read(0, pick())
	}
}

// scans interrupts popular keys with long runs that never come again.
func (g *generator) scans() {
	pick := Zipf(g.Rand, 20_000, 0.9)
	for scan := 1; g.more(); scan++ {
		for range 20_000 {
			g.read(0, pick())
		}
		g.readRun(scan, 0, 10_000)
	}
}

// loop goes round more keys than fit, which leaves LRU no hit at all.
func (g *generator) loop() {
	for range 20 {
		g.readRun(0, 0, 5000)
	}
}

// loops is a short run of searches, each through a few of the same files.
func (g *generator) loops() {
	for range 40 {
		for file, blocks := range []int{150, 400, 700, 1100, 1600} {
			if g.IntN(file+2) < 2 {
				g.readRun(file, 0, blocks)
			}
		}
	}
}

// loopAndZipf is a batch job beside interactive users.
func (g *generator) loopAndZipf() {
	pick := Zipf(g.Rand, 30_000, 1)
	for i := 0; g.more(); i++ {
		g.read(0, pick())
		g.read(1, i%5000)
	}
}

// recency has keys that are asked for a few times while new and then never
// again, so that past frequency misleads.
func (g *generator) recency() {
	for newest := 1 << 20; g.more(); newest++ {
		g.read(0, newest)
		for range g.IntN(4) {
			g.read(0, newest-int(g.ExpFloat64()*600))
		}
	}
}

// shifts replaces the popular keys from time to time.
func (g *generator) shifts() {
	for pick := Zipf(g.Rand, 20_000, 0.9); g.more(); {
		g.read(len(g.keys)/50_000, pick())
	}
}

// phases alternates between what suits LRU best and what suits it worst.
func (g *generator) phases() {
	for phase := 1; g.more(); phase++ {
		for i := range 50_000 {
			g.read(phase, 1000+i)
			g.read(phase, 1000+i-g.IntN(300))
		}
		for range 40 {
			g.readRun(0, 0, 2500)
		}
	}
}

// orders is the pages that an order-entry database reads: B-tree lookups of
// customers and stock, appends, and later visits to recent and undelivered orders.
func (g *generator) orders() {
	lookUp := func(table, leaf int) {
		g.read(table, leaf/100)
		g.read(table+1, leaf)
	}
	customer, item := Zipf(g.Rand, 30_000, 0.5), Zipf(g.Rand, 20_000, 0.8)
	for order := 1 << 20; g.more(); order++ {
		buyer := customer()
		lookUp(0, buyer)
		for range 1 + g.IntN(5) {
			lookUp(2, item())
		}
		lookUp(4, order/2)
		g.read(1, buyer)
		g.read(5, order/2-int(g.ExpFloat64()*100))
		if order%10 == 0 {
			g.readRun(5, order/2-1000, 5)
		}
	}
}

// reports is a warehouse: scans of whole tables and of ranges, with index probes.
func (g *generator) reports() {
	pages := []int{1000, 3000, 6000, 12_000, 25_000}
	table, probe := Zipf(g.Rand, len(pages), 0.7), Zipf(g.Rand, 10_000, 0.8)
	for g.more() {
		t := table()
		from, to := 0, pages[t]
		if g.IntN(2) == 0 {
			from = g.IntN(to)
			to = from + g.IntN(to-from)
		}
		for page := from; page < to; page++ {
			if g.read(1+t, page); g.IntN(5) == 0 {
				g.read(0, probe())
			}
		}
	}
}

// files is a workstation's blocks: whole files of very unequal sizes, some
// always in demand, some for a while, some just used.
func (g *generator) files() {
	blocks := make([]int, 20_000)
	for i := range blocks {
		blocks[i] = 1 + min(int(math.Exp(1.5+1.4*g.NormFloat64())), 2000)
	}
	system, project, opened := Zipf(g.Rand, 5000, 0.8), Zipf(g.Rand, 1500, 0.6), []int{0}
	for g.more() {
		var file int
		switch g.IntN(4) {
		case 0:
			file = opened[max(0, len(opened)-1-int(g.ExpFloat64()*150))]
		case 1:
			file = 5000 + len(g.keys)/60_000*1000 + project()
		default:
			file = system()
		}
		opened = append(opened, file)
		g.readRun(file, 0, blocks[file])
	}
}

// disk is what storage sees behind a server's own cache, which has taken out
// the short-term repeats: extents of mildly skewed popularity.
func (g *generator) disk() {
	extent, upstream := Zipf(g.Rand, 20_000, 0.75), NewLRU(600)
	for g.more() {
		if e := extent(); !upstream.Access(uint64(e)) {
			g.readRun(e, 0, 4+e%9)
		}
	}
}
