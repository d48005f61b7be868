package main

const keyCount = 100_000

// The places of the contenders in what startHTTP returns.
const (
	ringfillAt = iota
	nginxAt
	groupcacheAt
)

// startHTTP starts every HTTP cache on the server's core, and fills it.
func (r *rig) startHTTP(size int, keys []string) ([]*server, error) {
	var servers []*server
	for _, start := range []func() (*server, error){
		ringfillAt: func() (*server, error) {
			return r.ringfill(node{memoryMiB: 256, loader: r.stockLoader(), core: r.serverCore})
		},
		nginxAt:      func() (*server, error) { return r.nginx(size) },
		groupcacheAt: func() (*server, error) { return r.rival(groupcacheRival, r.serverCore, "") },
		r.varnish,
		func() (*server, error) { return r.rival(floorRival, r.serverCore, "") },
	} {
		s, err := start()
		if err != nil {
			return nil, err
		}
		if err := s.fetchAll(r.ctx, keys, 32); err != nil {
			return nil, err
		}
		servers = append(servers, s)
	}
	return servers, nil
}

// compareHits returns each server's hits per second of CPU, p99 and hits per second.
func (r *rig) compareHits(work string, servers []*server, l load) ([][]float64, error) {
	medians, err := interleave(r.rounds, len(servers), func(i int) ([]float64, error) {
		o, err := r.hits(servers[i], l)
		return []float64{o.answered / o.cpuSeconds, o.p99Millis, o.answered / o.seconds}, err
	})
	if err != nil {
		return nil, err
	}
	return medians, r.profile(work, servers[ringfillAt], l)
}

// againstAll sets Ringfill's k-th figure against that of each other server.
func againstAll(work string, servers []*server, medians [][]float64, k int, targets map[int]target) (found []finding) {
	for i, s := range servers {
		if i != ringfillAt {
			found = append(found, finding{work, medians[ringfillAt][k], s.name, medians[i][k], targets[i]})
		}
	}
	return found
}

func smallHits(r *rig) (found []finding, err error) {
	keys := keysOf(kib, 0, keyCount)
	servers, err := r.startHTTP(kib, keys)
	if err != nil {
		return nil, err
	}
	for _, s := range []spread{oneKey(), zipf()} {
		work := "HTTP hit, 1 KiB, " + s.name
		l, err := r.loadOver(keys, s)
		if err != nil {
			return found, err
		}
		m, err := r.compareHits(work, servers, l)
		if err != nil {
			return found, err
		}
		found = append(found, againstAll(work+": hits per CPU second", servers, m, 0, map[int]target{nginxAt: atLeast(1.15), groupcacheAt: atLeast(1.5)})...)
		found = append(found, finding{work + ": p99 in ms", m[ringfillAt][1], groupcacheRival, m[groupcacheAt][1], atMost(1)})
	}
	return found, nil
}

func largeHits(r *rig) ([]finding, error) {
	const work = "HTTP hit, 1 MiB"
	keys := keysOf(mib, 0, 1)
	servers, err := r.startHTTP(mib, keys)
	if err != nil {
		return nil, err
	}
	l, err := r.loadOver(keys, oneKey())
	if err != nil {
		return nil, err
	}
	m, err := r.compareHits(work, servers, l)
	if err != nil {
		return nil, err
	}
	targets := map[int]target{groupcacheAt: atLeast(1)}
	found := againstAll(work+": hits per CPU second", servers, m, 0, targets)
	return append(found, finding{work + ": hits per second", m[ringfillAt][2], groupcacheRival, m[groupcacheAt][2], atLeast(1)}), nil
}
