//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/ringfill/ringfill/internal/status"
)

// patience is how long the cluster gets for anything that it is expected to do
// by itself, such as starting or coming to rest.
const patience = time.Minute

// A cluster is the nodes and all that they talk to. Only the goroutine that
// applies the faults calls its methods.
type cluster struct {
	programs programs
	origin   *origin
	network  *network
	ledger   *ledger

	nodes         []*node   // one more than clusterSize
	spare         *node     // the one that is not on the peer list
	leaver        *node     // another that is not, while the spare has yet to replace it
	pluginsStruck time.Time // when kill-plugins was last applied
	generation    int       // a loader setting; changing it changes the loaders
}

func newCluster(dir string, programs programs, db *database, ledger *ledger) (*cluster, error) {
	addrs, err := freeAddrs(1 + 3*(clusterSize+1))
	if err != nil {
		return nil, err
	}
	c := &cluster{programs: programs, origin: &origin{db: db, addr: addrs[0]}, network: newNetwork(), ledger: ledger}
	for own := range slices.Chunk(addrs[1:], 3) {
		name := fmt.Sprint("node", len(c.nodes)+1)
		c.spare = &node{name: name, clientAddr: own[0], peerAddr: own[1], proxyAddr: own[2], files: filepath.Join(dir, name)}
		c.nodes = append(c.nodes, c.spare)
	}
	return c, nil
}

// freeAddrs picks ports below those that the kernel hands out, so that none is
// taken while its node is down.
func freeAddrs(n int) (addrs []string, err error) {
	const first, count = 28000, 4000
	for _, offset := range rand.Perm(count) {
		if listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", first+offset)); err == nil {
			defer listener.Close()
			if addrs = append(addrs, listener.Addr().String()); len(addrs) == n {
				return addrs, nil
			}
		}
	}
	return nil, errors.New("too few free ports on loopback")
}

// members returns the nodes on the peer list.
func (c *cluster) members() []*node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return n == c.spare || n == c.leaver })
}

// running returns the members that have a process, frozen or not.
func (c *cluster) running() []*node {
	return slices.DeleteFunc(c.members(), func(n *node) bool { return n.process == nil })
}

// elder is the node that is never restarted, so that whatever leaks adds up in it.
func (c *cluster) elder() *node { return c.nodes[0] }

func (c *cluster) writeConfig(n *node) error {
	if err := os.WriteFile(n.files+".new", []byte(c.config(n)), 0o600); err != nil {
		return err
	}
	return os.Rename(n.files+".new", n.files+".yaml")
}

// check runs "ringfill check" on the elder's config. That also fills the compile
// cache, so no compiler's garbage counts as what the elder began with.
func (c *cluster) check(ctx context.Context) error {
	if err := c.writeConfig(c.elder()); err != nil {
		return err
	}
	if output, err := exec.CommandContext(ctx, c.programs.ringfill, "check", "-c", c.elder().files+".yaml").CombinedOutput(); err != nil {
		return fmt.Errorf("ringfill check: %w\n%s", err, output)
	}
	return nil
}

// start runs a node, and sends clients to it once it says that it is ready.
func (c *cluster) start(ctx context.Context, n *node) (err error) {
	if err := c.writeConfig(n); err != nil {
		return err
	}
	crashed := func(err error) { c.ledger.breach(ruleAlive, "%v", err) }
	if n.process, err = startProcess(n, c.programs.ringfill, c.network, crashed); err != nil {
		return err
	}
	err = await(ctx, func() error {
		if n.process.ended() {
			return fmt.Errorf("%w: %s does not start; see %s.log", errHopeless, n.name, n.files)
		}
		_, err := n.process.get(ctx, "/readyz")
		return err
	})
	if err == nil {
		n.process.ready = time.Now()
		n.serving.Store(n.process)
	}
	return err
}

// stop ends a node with SIGKILL, or with SIGTERM, after which it must exit well.
func (c *cluster) stop(n *node, sig syscall.Signal) {
	p := n.process
	n.process = nil
	n.serving.Store(nil)
	if !p.upset() {
		p.upsets.Add(1)
	}
	p.signal(sig)
	p.signal(syscall.SIGCONT)
	timeout := time.AfterFunc(patience, func() { p.signal(syscall.SIGKILL) })
	defer timeout.Stop()
	if <-p.exited; sig == syscall.SIGTERM && !p.cmd.ProcessState.Success() {
		c.ledger.breach(ruleAlive, "%s ended after SIGTERM with %s", n.name, p.cmd.ProcessState)
	}
}

// stopAll ends whatever runs.
func (c *cluster) stopAll(sig syscall.Signal) {
	for _, n := range c.nodes {
		if n.process != nil {
			c.stop(n, sig)
		}
	}
	c.origin.stop()
}

// reload gives every running member the present config. A frozen one finds it
// when it thaws.
func (c *cluster) reload() error {
	for _, n := range c.running() {
		if err := c.writeConfig(n); err != nil {
			return err
		}
		n.process.hangUp()
	}
	return nil
}

// settle waits until the cluster is whole, and then holds it to every write
// that was acknowledged before.
func (c *cluster) settle(ctx context.Context) error {
	return await(ctx, func() error {
		since := time.Now()
		if err := c.checkWhole(ctx); err != nil {
			return err
		}
		c.ledger.delivered(since)
		return nil
	})
}

// checkWhole returns nil if all members run the same loaders, see each other as
// up, and owe each other no invalidation.
func (c *cluster) checkWhole(ctx context.Context) error {
	versions := make(map[string]string)
	for _, n := range c.members() {
		report, err := n.process.status(ctx)
		if err != nil {
			return err
		}
		if err := c.checkReload(n.process, report.Reload); err != nil {
			return err
		}
		if len(report.Members) != clusterSize {
			return fmt.Errorf("%s sees %d members", n.name, len(report.Members))
		}
		for _, m := range report.Members {
			if m.State != "up" || m.Pending > 0 {
				return fmt.Errorf("%s sees %s as %s, with %d invalidations pending", n.name, m.URL, m.State, m.Pending)
			}
		}
		for name, group := range report.Groups {
			if other, ok := versions[name]; !group.Loader.Healthy || ok && other != group.Loader.Version {
				return fmt.Errorf("the %s loader of %s is unhealthy or out of date", name, n.name)
			}
			versions[name] = group.Loader.Version
		}
	}
	return nil
}

// checkReload returns nil once p has reloaded as it was last asked to. A reload
// rightly fails if its new plugin is struck as it starts, so then it asks again.
func (c *cluster) checkReload(p *process, last *status.Reload) error {
	switch {
	case p.hungUp.IsZero():
		return nil
	case last == nil || last.Time.Before(p.hungUp):
		return fmt.Errorf("%s has not reloaded", p.node.name)
	case last.Error == "":
		return nil
	case strings.HasPrefix(last.Error, "group "+groupPlugin) && c.pluginsStruck.After(p.hungUp):
		p.hangUp()
	}
	return fmt.Errorf("%s failed to reload: %s", p.node.name, last.Error)
}

// errHopeless marks an error that waiting will not cure.
var errHopeless = errors.New("giving up")

// await calls check until it returns nil, and else returns its last error.
func await(ctx context.Context, check func() error) error {
	for deadline := time.Now().Add(patience); ; {
		err := check()
		if err == nil || errors.Is(err, errHopeless) {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("after %s: %w", patience, err)
		}
		if err := sleep(ctx, 100*time.Millisecond); err != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
