// Package cache is a byte-bounded read-through cache that loads each key once,
// however many callers ask.
//
// A [Group] is a named space of keys with one [Getter], which fills its misses.
// Alone, a group is an in-process cache. With a [Cluster], such as the one in
// package peerhttp, each key has one owner among the members and the others ask
// that owner, so the whole cluster loads the key once.
//
// Once Put, Delete or Flush has returned with every member confirmed, no read
// that starts later, on any member, returns what it replaced.
package cache
