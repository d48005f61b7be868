package peerhttp

import "github.com/ringfill/ringfill/peerhttp/internal/peerpb"

// LeaveUnannounced takes n off its own ring and tells nobody.
func LeaveUnannounced(n *Node) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.phase = peerpb.Phase_PHASE_LEAVING
	n.reroute()
}

// MaxOutbox is how many invalidations wait for one member.
const MaxOutbox = maxOutbox
