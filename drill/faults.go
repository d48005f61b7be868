//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"time"
)

// A fault breaks something. It returns what it did, and the function that mends it.
type fault struct {
	name  string
	apply func(e *episode) (what string, mend func() error, err error)
}

func faults() []fault {
	return []fault{
		{"kill", killNode},
		{"freeze", freezeNode},
		{"cut-one-way", func(e *episode) (string, func() error, error) { return cutLinks(e, false) }},
		{"cut-both-ways", func(e *episode) (string, func() error, error) { return cutLinks(e, true) }},
		{"replace", replaceMember},
		{"reload", reloadLoaders},
		{"kill-plugins", killPlugins},
		{"slow-origin", slowOrigin},
		{"wrong-origin", wrongOrigin},
		{"absent-origin", absentOrigin},
	}
}

// faultsNamed returns the faults in a list separated by commas, each once.
func faultsNamed(list string) ([]fault, error) {
	var chosen []fault
	var known []string
	unknown := strings.Split(list, ",")
	for _, f := range faults() {
		if known = append(known, f.name); slices.Contains(unknown, f.name) {
			chosen = append(chosen, f)
			unknown = slices.DeleteFunc(unknown, func(name string) bool { return name == f.name })
		}
	}
	if len(unknown) > 0 {
		return nil, fmt.Errorf("%q is not one of %s", unknown[0], strings.Join(known, ", "))
	}
	return chosen, nil
}

// An episode is a few faults that overlap.
type episode struct {
	*cluster
	ctx    context.Context
	random *rand.Rand
	struck []*node // no node is frozen or stopped by two faults at once
}

// victim picks a member to freeze, or to stop if mortal.
func (e *episode) victim(mortal bool) *node {
	nodes := slices.DeleteFunc(e.running(), func(n *node) bool {
		return slices.Contains(e.struck, n) || mortal && n == e.elder()
	})
	n := nodes[e.random.IntN(len(nodes))]
	e.struck = append(e.struck, n)
	return n
}

func nothingToMend() error { return nil }

func killNode(e *episode) (string, func() error, error) {
	n := e.victim(true)
	e.stop(n, syscall.SIGKILL)
	return n.name, func() error { return e.start(e.ctx, n) }, nil
}

func freezeNode(e *episode) (string, func() error, error) {
	p := e.victim(false).process
	p.upsets.Add(1)
	p.signal(syscall.SIGSTOP)
	return p.node.name, func() error {
		p.signal(syscall.SIGCONT)
		p.upsets.Add(1)
		return nil
	}, nil
}

// cutLinks cuts from one or two members to one or all of the others, or the
// other way round.
func cutLinks(e *episode, bothWays bool) (string, func() error, error) {
	nodes := e.members()
	e.random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	split := 1 + e.random.IntN(2)
	from, to := nodes[:split], nodes[split:]
	if e.random.IntN(3) == 0 {
		to = to[:1]
	}
	if e.random.IntN(2) == 0 {
		from, to = to, from
	}
	var links []link
	for _, a := range from {
		for _, b := range to {
			if links = append(links, link{a.url(), b.url()}); bothWays {
				links = append(links, link{b.url(), a.url()})
			}
		}
	}
	how := []cut{holdRequests, holdReplies, resetAll}[e.random.IntN(3)]
	e.network.set(how, links...)
	return fmt.Sprintf("%s to %s, %s", names(from), names(to), how), func() error {
		e.network.set("", links...)
		return nil
	}, nil
}

func names(nodes []*node) (list []string) {
	for _, n := range nodes {
		list = append(list, n.name)
	}
	return list
}

// replaceMember takes a member off the list and stops it, in either order.
// Mending adds a new one, at another address.
func replaceMember(e *episode) (string, func() error, error) {
	n := e.victim(true)
	e.leaver = n
	var err error
	if e.random.IntN(2) == 0 {
		err = e.reload()
		e.stop(n, syscall.SIGTERM)
	} else {
		e.stop(n, syscall.SIGTERM)
		err = e.reload()
	}
	joiner := e.spare
	return n.name + " by " + joiner.name, func() error {
		e.spare, e.leaver = n, nil
		return errors.Join(e.start(e.ctx, joiner), e.reload())
	}, err
}

func reloadLoaders(e *episode) (string, func() error, error) {
	e.generation++
	return fmt.Sprint("generation ", e.generation), nothingToMend, e.reload()
}

// killPlugins kills or stops the plugin of every member, which must notice.
func killPlugins(e *episode) (string, func() error, error) {
	sig := []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP}[e.random.IntN(2)]
	hit := 0
	for _, n := range e.running() {
		for _, pid := range childrenOf(n.process.cmd.Process.Pid) {
			if syscall.Kill(pid, sig) == nil {
				hit++
			}
		}
	}
	e.pluginsStruck = time.Now()
	if hit == 0 {
		return "", nil, errors.New("no node has a plugin to kill")
	}
	return fmt.Sprintf("%d processes %s", hit, sig), nothingToMend, nil
}

func slowOrigin(e *episode) (string, func() error, error) {
	e.origin.slow.Store(true)
	return "answers take up to 1.5 timeouts", func() error {
		e.origin.slow.Store(false)
		return nil
	}, nil
}

func wrongOrigin(e *episode) (string, func() error, error) {
	e.origin.wrong.Store(true)
	return "half the answers are broken", func() error {
		e.origin.wrong.Store(false)
		return nil
	}, nil
}

func absentOrigin(e *episode) (string, func() error, error) {
	e.origin.stop()
	return "connections are refused", e.origin.start, nil
}
