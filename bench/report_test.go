package main

import (
	"encoding/xml"
	"math"
	"reflect"
	"strings"
	"testing"
)

func TestInterleaveRotatesAndTakesMedians(t *testing.T) {
	var order []int
	medians, err := interleave(3, 2, func(i int) ([]float64, error) {
		order = append(order, i)
		return []float64{float64(len(order)), float64(i)}, nil
	})
	if want := []int{0, 1, 1, 0, 0, 1}; err != nil || !reflect.DeepEqual(order, want) {
		t.Fatalf("order = %v, %v; want %v", order, err, want)
	}
	if want := [][]float64{{4, 0}, {3, 1}}; !reflect.DeepEqual(medians, want) {
		t.Errorf("medians = %v, want %v", medians, want)
	}
}

func TestMissedTargetsShow(t *testing.T) {
	findings := []finding{
		{"rate", 1234567, "a", 1e6, atLeast(1.2)},
		{"rate", 1234567, "b & c", 1e6, atLeast(1.5)},
		{"time", 0.5, "a", 2, atMost(0.2)},
		{"size", 999.9, "a", 10, target{}},
		{"broken", math.NaN(), "a", 1, atMost(1)},
	}
	const want = `| rate | 1,230,000 | a | 1,000,000 | 1.23 | ≥ 1.2 |
|  |  | b & c | 1,000,000 | 1.23 | ≥ 1.5 **missed** |
| time | 0.5 | a | 2 | 0.25 | ≤ 0.2 **missed** |
| size | 1,000 | a | 10 | 99.99 |  |
| broken | NaN | a | 1 | NaN | ≤ 1 **missed** |
`
	if got := table(findings); !strings.HasSuffix(got, want) {
		t.Errorf("got\n%swant\n%s", got, want)
	}

	var svg struct {
		Rects []struct {
			X float64 `xml:"x,attr"`
		} `xml:"rect"`
	}
	if err := xml.Unmarshal([]byte(chart(findings[:4])), &svg); err != nil {
		t.Fatal(err)
	}
	if bars := svg.Rects[1:]; len(bars) != 3 || bars[0].X != targetX || bars[1].X >= targetX || bars[2].X >= targetX {
		t.Errorf("bars start at %v; want the first at the target and two left of it", bars)
	}
}
