package main

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"
)

// sdkNode starts Ringfill with ./loader built as the given kind.
func (r *rig) sdkNode(kind string, fetches bool, core string) (*server, error) {
	loader, err := r.sdkLoader(kind, fetches)
	if err != nil {
		return nil, err
	}
	return r.ringfill(node{memoryMiB: 64, loader: loader, core: core})
}

// missRates returns how many new keys each server answers in a second.
func (r *rig) missRates(servers []*server, l load) ([][]float64, error) {
	for _, s := range servers { // to grow heaps and fill connection pools
		if _, err := r.wrk(s, l); err != nil {
			return nil, err
		}
	}
	return interleave(r.rounds, len(servers), func(i int) ([]float64, error) {
		o, err := r.wrk(servers[i], l)
		return []float64{o.answered / o.seconds}, err
	})
}

func trivialMisses(r *rig) (found []finding, err error) {
	kinds := []string{"wasm", "plugin"}
	servers := make([]*server, len(kinds)+1)
	for i, kind := range kinds {
		if servers[i], err = r.sdkNode(kind, false, r.serverCore); err != nil {
			return nil, err
		}
	}
	if servers[len(kinds)], err = r.rival(embeddedRival, r.serverCore, "", "-memory", "64"); err != nil {
		return nil, err
	}
	l := load{connections: 64, core: r.clientCore}
	m, err := r.missRates(servers, l)
	if err != nil {
		return nil, err
	}
	for i, kind := range kinds {
		work := "Miss through a trivial " + kind + " loader"
		found = append(found, finding{work + ": per second", m[i][0], embeddedRival, m[len(kinds)][0], atLeast(0.5)})
		if err := r.profile(work, servers[i], l); err != nil {
			return found, err
		}
	}
	return found, nil
}

func slowOrigin(r *rig) ([]finding, error) {
	const work = "1,000 at once through wasm, 50 ms origin"
	defer r.origin.slowDown(50 * time.Millisecond)()
	wasm, err := r.sdkNode("wasm", true, "")
	if err != nil {
		return nil, err
	}
	stock, err := r.ringfill(node{memoryMiB: 64, loader: r.stockLoader()})
	if err != nil {
		return nil, err
	}
	l := load{connections: 1000}
	m, err := r.missRates([]*server{wasm, stock}, l)
	if err != nil {
		return nil, err
	}
	return []finding{{work + ": loads per second", m[0][0], "the http loader", m[1][0], atLeast(0.7)}}, r.profile(work, wasm, l)
}

// coldBurst asks a node that has only just started, with nothing compiled before.
func coldBurst(r *rig) ([]finding, error) {
	defer r.origin.slowDown(200 * time.Millisecond)()
	m, err := interleave(r.rounds, 1, func(int) ([]float64, error) {
		if err := os.RemoveAll(r.compileCache()); err != nil {
			return nil, err
		}
		s, err := r.sdkNode("wasm", true, "")
		if err != nil {
			return nil, err
		}
		defer s.stop()
		began := time.Now()
		err = s.fetchAll(r.ctx, keysOf(kib, 0, 1000), 1000)
		return []float64{time.Since(began).Seconds(), s.usage().peakMiB}, err
	})
	if err != nil {
		return nil, err
	}
	const work = "1,000 keys through wasm, 200 ms origin: "
	return []finding{
		{work + "seconds", m[0][0], "the limit", 2, atMost(1)},
		{work + "peak resident MiB", m[0][1], "the limit", 300, atMost(1)},
	}, nil
}

func warmStart(r *rig) ([]finding, error) {
	if _, err := r.sdkNode("wasm", true, ""); err != nil { // so that building is not timed
		return nil, err
	}
	r.stopAll()
	const cold, warm = 0, 1
	m, err := interleave(r.rounds, 2, func(i int) ([]float64, error) {
		defer r.stopAll()
		if i == cold {
			if err := os.RemoveAll(r.compileCache()); err != nil {
				return nil, err
			}
		}
		began := time.Now()
		_, err := r.sdkNode("wasm", true, "")
		return []float64{time.Since(began).Seconds() * 1e3}, err
	})
	if err != nil {
		return nil, err
	}
	return []finding{{"Start with a warm compile cache: ms until ready", m[warm][0], "a cold one", m[cold][0], atMost(0.25)}}, nil
}

// guestSpeed runs a Go benchmark, since only the runtime's own package can run
// a module without a deadline.
func guestSpeed(r *rig) ([]finding, error) {
	const dir = "../loaders/internal/rewrite"
	binary, err := r.build("guest.test", dir, nil, "test", "-c")
	if err != nil {
		return nil, err
	}
	variants := []string{"deadline", "plain", "wazero-option"}
	m, err := interleave(r.rounds, len(variants), func(i int) ([]float64, error) {
		cmd := exec.CommandContext(r.ctx, binary, "-test.run", "^$", "-test.bench", "^BenchmarkGuestJSON$/^"+variants[i]+"$",
			"-test.benchtime", (r.duration / 4).String())
		cmd.Dir = dir
		text, err := output(cmd)
		if err != nil {
			return nil, err
		}
		before, _, ok := strings.Cut(text, " ns/op")
		if !ok {
			return nil, fmt.Errorf("%s printed no time:\n%s", cmd, text)
		}
		return []float64{number(before[strings.LastIndexAny(before, " \t")+1:]) / 1e6}, nil
	})
	if err != nil {
		return nil, err
	}
	const work = "A guest's JSON round trip under a deadline: ms"
	return []finding{
		{work, m[0][0], "no deadline", m[1][0], atMost(1.2)},
		{work, m[0][0], "wazero's own deadline", m[2][0], target{}},
	}, nil
}
