package main

import (
	"fmt"
	"log"

	"github.com/golang/groupcache/consistenthash"

	"github.com/ringfill/ringfill/ring"
)

// A pair is two nodes on the server's core, and keys that the second owns.
// Clients ask the first, which has 8 MiB for hot copies.
type pair struct {
	front, owner *server
	keys         []string
}

func keysWhere(owned func(key string) bool) (keys []string) {
	for i := 0; len(keys) < keyCount; i++ {
		if key := keyOf(kib, i); owned(key) {
			keys = append(keys, key)
		}
	}
	return keys
}

func (r *rig) ringfillPair() (p pair, err error) {
	addrs, err := freeAddrs(4)
	if err != nil {
		return p, err
	}
	frontURL, ownerURL := "http://"+addrs[0], "http://"+addrs[1]
	start := func(i, memoryMiB int) (*server, error) {
		cluster := fmt.Sprintf(`{listen: %q, advertise: "http://%[1]s", peers: [%q, %q]}`, addrs[i], frontURL, ownerURL)
		return r.ringfill(node{memoryMiB, r.stockLoader(), cluster, r.serverCore, addrs[2+i]})
	}
	if p.owner, err = start(1, 256); err != nil {
		return p, err
	}
	if p.front, err = start(0, 64); err != nil {
		return p, err
	}
	members, err := ring.New([]ring.Member{{Name: frontURL}, {Name: ownerURL}})
	if err != nil {
		return p, err
	}
	p.keys = keysWhere(func(key string) bool { return members.Owner(key) == ownerURL })
	return p, nil
}

func (r *rig) groupcachePair() (p pair, err error) {
	addrs, err := freeAddrs(2)
	if err != nil {
		return p, err
	}
	frontURL, ownerURL := "http://"+addrs[0], "http://"+addrs[1]
	peers := frontURL + "," + ownerURL
	if p.owner, err = r.rival(groupcacheRival, r.serverCore, addrs[1], "-peers", peers); err != nil {
		return p, err
	}
	// A groupcache node that owns nothing gives its whole budget to hot copies.
	if p.front, err = r.rival(groupcacheRival, r.serverCore, addrs[0], "-peers", peers, "-memory", "8"); err != nil {
		return p, err
	}
	members := consistenthash.New(50, nil)
	members.Add(frontURL, ownerURL)
	p.keys = keysWhere(func(key string) bool { return members.Get(key) == ownerURL })
	return p, nil
}

func peerHits(r *rig) (found []finding, err error) {
	var pairs [2]pair
	for i, start := range []func() (pair, error){r.ringfillPair, r.groupcachePair} {
		if pairs[i], err = start(); err != nil {
			return nil, err
		}
		if err := pairs[i].owner.fetchAll(r.ctx, pairs[i].keys, 32); err != nil {
			return nil, err
		}
	}
	for _, s := range []spread{uniform(), zipf()} {
		work := "Hit at a peer, 1 KiB, " + s.name
		var loads [len(pairs)]load
		for i, p := range pairs {
			if loads[i], err = r.loadOver(p.keys, s); err != nil {
				return found, err
			}
		}
		m, err := interleave(r.rounds, len(pairs), func(i int) ([]float64, error) {
			o, err := r.hits(pairs[i].front, loads[i], pairs[i].owner)
			return []float64{o.answered / o.cpuSeconds}, err
		})
		if err != nil {
			return found, err
		}
		found = append(found, finding{work + ": hits per CPU second of both nodes", m[0][0], groupcacheRival, m[1][0], atLeast(1.5)})
		if err := r.profile(work, pairs[0].front, loads[0]); err != nil {
			return found, err
		}
	}
	front, err := pairs[0].front.group()
	if err != nil {
		return nil, err
	}
	log.Printf("Ringfill's front node asked its peer %d times and had %d hot hits", front.PeerFetches, front.HotHits)
	if front.Hits > 0 || front.Loads > 0 {
		return nil, fmt.Errorf("the front node served %d keys as their owner", front.Hits+front.Loads)
	}
	return found, nil
}
