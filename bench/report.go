package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// A finding sets one of Ringfill's figures against another from the same run.
type finding struct {
	work    string // what was done, and in what unit it was measured
	ours    float64
	against string
	theirs  float64
	target  target
}

// A target bounds the ratio of ours to theirs. The zero value is none.
type target struct {
	ratio float64
	upper bool
}

func atLeast(ratio float64) target { return target{ratio, false} }
func atMost(ratio float64) target  { return target{ratio, true} }

func (t target) String() string {
	switch {
	case t.ratio == 0:
		return ""
	case t.upper:
		return fmt.Sprint("≤ ", t.ratio)
	}
	return fmt.Sprint("≥ ", t.ratio)
}

func (f finding) ratio() float64 { return f.ours / f.theirs }

// margin is how many times better than its target f is: under 1 is a miss.
func (f finding) margin() float64 {
	if f.target.upper {
		return f.target.ratio / f.ratio()
	}
	return f.ratio() / f.target.ratio
}

func (f finding) missed() bool { return f.target.ratio != 0 && !(f.margin() >= 1) }

// table lays findings out in Markdown.
func table(findings []finding) string {
	var b strings.Builder
	b.WriteString("| Work | Ringfill | Against | Theirs | Ratio | Target |\n|---|--:|---|--:|--:|---|\n")
	for i, f := range findings {
		work, ours, verdict := f.work, figure(f.ours), f.target.String()
		if i > 0 && findings[i-1].work == work {
			work, ours = "", ""
		}
		if f.missed() {
			verdict += " **missed**"
		}
		fmt.Fprintf(&b, "| %s | %s | %s | %s | %.2f | %s |\n", work, ours, f.against, figure(f.theirs), f.ratio(), verdict)
	}
	return b.String()
}

// figure rounds x to three digits, and groups its thousands.
func figure(x float64) string {
	if x < 100 {
		return strconv.FormatFloat(x, 'g', 3, 64)
	}
	unit := math.Pow(10, math.Floor(math.Log10(x))-2)
	digits := strconv.FormatFloat(math.Round(x/unit)*unit, 'f', 0, 64)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func median(xs []float64) float64 {
	xs = slices.Sorted(slices.Values(xs))
	return (xs[(len(xs)-1)/2] + xs[len(xs)/2]) / 2
}

// interleave measures each of n contenders once a round, starting each round
// with the next, so that a drift in the machine's speed falls on all alike. A
// measurement is a list of figures, and the result has the median of each.
func interleave(rounds, n int, measure func(contender int) ([]float64, error)) ([][]float64, error) {
	taken := make([][][]float64, n)
	for round := range rounds {
		for turn := range n {
			i := (round + turn) % n
			figures, err := measure(i)
			if err != nil {
				return nil, err
			}
			taken[i] = append(taken[i], figures)
		}
	}
	medians := make([][]float64, n)
	for i, byRound := range taken {
		for k := range byRound[0] {
			var column []float64
			for _, figures := range byRound {
				column = append(column, figures[k])
			}
			medians[i] = append(medians[i], median(column))
		}
	}
	return medians, nil
}
