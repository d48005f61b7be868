// Package house has only tests. They hold the repository to its own rules: which
// package may import which, what is exported, and that the docs' links lead
// somewhere.
package house
