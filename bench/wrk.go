package main

import (
	"fmt"
	"math/rand/v2"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/ringfill/ringfill/bench/internal/trace"
)

// zipfSkew is that of the Yahoo! Cloud Serving Benchmark.
const zipfSkew = 0.99

// A spread is a way to pick among n keys.
type spread struct {
	name string
	pick func(r *rand.Rand, n int) func() int
}

func oneKey() spread {
	return spread{"one key", func(*rand.Rand, int) func() int { return func() int { return 0 } }}
}

func uniform() spread {
	return spread{"uniform", func(r *rand.Rand, n int) func() int { return func() int { return r.IntN(n) } }}
}

// zipf shuffles the ranks, so that the popular keys are not neighbours in memory.
func zipf() spread {
	return spread{"Zipf", func(r *rand.Rand, n int) func() int {
		rank, place := trace.Zipf(r, n, zipfSkew), r.Perm(n)
		return func() int { return place[rank()] }
	}}
}

// draw returns count picks among n keys, the same ones each time.
func (s spread) draw(n, count int) []int {
	picks, next := make([]int, count), s.pick(rand.New(rand.NewPCG(1, 1)), n)
	for i := range picks {
		picks[i] = next()
	}
	return picks
}

// A load is what wrk asks for.
type load struct {
	connections int
	core        string // to pin wrk to; may be empty
	list        string // a file of paths; if empty, keys that were never asked for
}

// loadOver returns a load of 64 connections on some keys.
func (r *rig) loadOver(keys []string, s spread) (load, error) {
	var paths strings.Builder
	for _, i := range s.draw(len(keys), 2*len(keys)) {
		paths.WriteString(route + keys[i] + "\n")
	}
	list, err := r.write("*.paths", paths.String())
	return load{connections: 64, core: r.clientCore, list: list}, err
}

// An outcome is what a load achieved.
type outcome struct {
	answered   float64
	seconds    float64
	cpuSeconds float64
	p99Millis  float64
}

// wrk puts a load on s. The CPU time is that of s and of the servers behind it.
func (r *rig) wrk(s *server, l load, behind ...*server) (outcome, error) {
	argv := onCore(l.core, "prlimit", "--nofile=4096:", "wrk", "-t1", "-c", strconv.Itoa(l.connections),
		"-d", fmt.Sprint(r.duration.Seconds()), "--timeout", "10", "-s", "wrk.lua", "http://"+s.addr, "--")
	if l.list != "" {
		argv = append(argv, "list", l.list)
	} else {
		argv = append(argv, "fresh", fmt.Sprintf("%s%07d-%x.", route, smallValue, time.Now().UnixMilli()))
	}
	cpu := func() float64 {
		sum := s.usage().cpuSeconds
		for _, other := range behind {
			sum += other.usage().cpuSeconds
		}
		return sum
	}
	before := cpu()
	text, err := output(exec.CommandContext(r.ctx, argv[0], argv[1:]...))
	if err != nil {
		return outcome{}, err
	}
	o := outcome{
		answered:   numberAfter("answered:", text),
		seconds:    numberAfter("microseconds:", text) / 1e6,
		cpuSeconds: cpu() - before,
		p99Millis:  numberAfter("p99:", text) / 1e3,
	}
	if o.answered == 0 || o.cpuSeconds <= 0 || numberAfter("failed:", text) > 0 {
		return outcome{}, fmt.Errorf("%s did not answer every request:\n%s", s.name, text)
	}
	return o, nil
}

// hits is wrk for a load that must not reach the origin.
func (r *rig) hits(s *server, l load, behind ...*server) (outcome, error) {
	before := r.origin.calls.Load()
	o, err := r.wrk(s, l, behind...)
	if missed := r.origin.calls.Load() - before; err == nil && missed > 0 {
		err = fmt.Errorf("%s missed %d times", s.name, missed)
	}
	return o, err
}
