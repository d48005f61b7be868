// Package peerhttp joins cache groups on several machines into one cache.
//
// A [Node] is this process's place in the cluster. It routes each key to its
// owner on a hash ring, answers the other members on a listener of its own,
// carries invalidations to all of them, and moves entries when ownership moves.
// It does not find the members: the program tells it who they are.
//
// The protocol is protobuf over HTTP/1.1; proto/peer.proto defines it. A Node
// can speak the protocol of github.com/golang/groupcache instead.
package peerhttp
