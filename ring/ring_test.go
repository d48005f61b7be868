package ring

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"maps"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil { // the command line still overrides it
		panic(err)
	}
	os.Exit(m.Run())
}

func named(format string, n int) []Member {
	members := make([]Member, n)
	for i := range members {
		members[i].Name = fmt.Sprintf(format, i)
	}
	return members
}

func mustNew(t rapid.TB, members []Member) *Ring {
	t.Helper()
	r, err := New(members)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func fullest(shares map[string]float64) float64 {
	return slices.Max(slices.Collect(maps.Values(shares))) * float64(len(shares))
}

func drawMembers(t *rapid.T) []Member {
	member := rapid.Custom(func(t *rapid.T) Member {
		return Member{rapid.StringN(1, 20, -1).Draw(t, "name"), rapid.IntRange(0, 3).Draw(t, "weight")}
	})
	return rapid.SliceOfNDistinct(member, 2, 8, func(m Member) string { return m.Name }).Draw(t, "members")
}

// A failure here means that nodes of this version and of earlier ones would
// disagree about owners. Change the code back, not the digest.
func TestOwnersNeverChange(t *testing.T) {
	members := named("http://10.0.0.%d:9080", 7)
	members[3].Weight = 3
	r, digest := mustNew(t, members), sha256.New()
	for i := range 2000 {
		fmt.Fprintln(digest, r.Successors(strings.Repeat("\xff/", i%40)+strconv.Itoa(i), 3))
	}
	const want = "442321891befc57a5a264d8ea24f0c094343a06f605145fcb2305a25ed8a2eb4"
	if got := fmt.Sprintf("%x", digest.Sum(nil)); got != want {
		t.Errorf("digest of owners = %s, want %s", got, want)
	}
}

func TestSequentialKeysSpreadAsSharesSay(t *testing.T) {
	for _, n := range []int{1, 3, 10, 100} {
		r, keys := mustNew(t, named("http://127.0.0.1:9%03d", n)), max(10_000*n, 100_000)
		counted := map[string]float64{}
		for i := range keys {
			counted[r.Owner("key-"+strconv.Itoa(i))] += 1 / float64(keys)
		}
		if got := fullest(counted); got > 1.05 {
			t.Errorf("%d members: the fullest holds %.3f times the mean", n, got)
		}
		for name, share := range r.Shares() {
			if noise := math.Sqrt(share / float64(keys)); math.Abs(counted[name]-share) > 4*noise {
				t.Errorf("%d members: %s owns %.5f of the keys, but its share is %.5f", n, name, counted[name], share)
			}
		}
	}
}

// With -v this prints the simulation that docs/performance.md quotes.
func TestBalanceForAnyNames(t *testing.T) {
	for _, c := range []struct{ members, rings int }{{3, 100}, {10, 30}, {100, 5}, {1000, 1}} {
		worst := 0.0
		for i := range c.rings {
			r := mustNew(t, named("http://cache-%d.zone"+strconv.Itoa(i)+".svc:9080", c.members))
			worst = max(worst, fullest(r.Shares()))
		}
		t.Logf("%4d members, worst of %3d rings: the fullest holds %.3f times the mean", c.members, c.rings, worst)
		if worst < 1 || worst > 1.03 {
			t.Fail()
		}
	}
}

func TestSharesFollowWeights(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		members, total, sum := drawMembers(t), 0, 0.0
		for _, m := range members {
			total += max(m.Weight, 1)
		}
		shares := mustNew(t, members).Shares()
		for _, m := range members {
			sum += shares[m.Name]
			if due := float64(max(m.Weight, 1)) / float64(total); math.Abs(shares[m.Name]/due-1) > 0.03 {
				t.Fatalf("%q has %.4f, its due is %.4f", m.Name, shares[m.Name], due)
			}
		}
		if math.Abs(sum-1) > 1e-9 {
			t.Fatalf("shares add up to %v", sum)
		}
	})
}

func TestOnlyTheChangedMembersKeysMove(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		members := drawMembers(t)
		changed := members[0].Name
		heavier := slices.Clone(members)
		heavier[0].Weight += 2
		r, shuffled := mustNew(t, members), mustNew(t, rapid.Permutation(members).Draw(t, "order"))
		without, grown := mustNew(t, members[1:]), mustNew(t, heavier)
		for i := range 100 {
			key := strconv.Itoa(i)
			line := r.Successors(key, len(members)+1)
			if len(line) != len(members) || line[0] != r.Owner(key) || line[0] != shuffled.Owner(key) {
				t.Fatalf("key %s: line %q, owner %q, in another order %q", key, line, r.Owner(key), shuffled.Owner(key))
			}
			if got := grown.Owner(key); got != line[0] && got != changed {
				t.Fatalf("key %s moved from %q to %q when %q grew", key, line[0], got, changed)
			}
			want := slices.DeleteFunc(line, func(name string) bool { return name == changed })
			if got := without.Successors(key, len(members)); !slices.Equal(got, want) {
				t.Fatalf("key %s without %q: line %q, want %q", key, changed, got, want)
			}
		}
	})
}

func TestJoinAtAThousandMembers(t *testing.T) {
	const keys = 200_000
	members := named("http://node-%d:9080", 1001)
	before, after, moved := mustNew(t, members[:1000]), mustNew(t, members), 0
	for i := range keys {
		key := strconv.Itoa(i)
		if owner := after.Owner(key); owner != before.Owner(key) {
			if moved++; owner != members[1000].Name {
				t.Fatalf("key %s moved to %s, which did not join", key, owner)
			}
		}
	}
	t.Logf("%d of %d keys moved", moved, keys)
	if moved < 150 || moved > 250 {
		t.Error("want about one in 1,001")
	}
}

func TestNewRefuses(t *testing.T) {
	for want, members := range map[string][]Member{
		"no members":          nil,
		"has no name":         {{Name: "a"}, {}},
		`"a" is listed twice`: {{Name: "a"}, {Name: "b"}, {Name: "a", Weight: 2}},
		"negative weight -1":  {{Name: "a", Weight: -1}},
		"more than 16384":     {{Name: "a", Weight: maxTotalWeight}, {Name: "b"}},
		"use smaller ones":    {{Name: "a"}, {Name: "b", Weight: math.MaxInt}},
	} {
		if _, err := New(members); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("New(%v) = %v, want an error with %q", members, err, want)
		}
	}
}

func TestSuccessorsOfNone(t *testing.T) {
	if line := mustNew(t, named("%d", 3)).Successors("key", -1); len(line) != 0 {
		t.Errorf("got %q", line)
	}
}

func BenchmarkRing(b *testing.B) {
	for _, n := range []int{3, 100, 1000} {
		members := named("http://node-%d:9080", n)
		b.Run(fmt.Sprint("New/", n), func(b *testing.B) {
			for b.Loop() {
				mustNew(b, members)
			}
		})
		b.Run(fmt.Sprint("Owner/", n), func(b *testing.B) {
			r := mustNew(b, members)
			for i := 0; b.Loop(); i++ {
				r.Owner(strconv.Itoa(i))
			}
		})
	}
}
