//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

// A plan says what drill to run.
type plan struct {
	programs programs
	dir      string // for the database, and each node's config and log
	seed     uint64
	faults   []fault
	// duration is how long episodes go on. Every fault is applied at least once.
	duration time.Duration
	// hold is about how long the faults of an episode last.
	hold time.Duration
	// overlap is the range of how many faults an episode has.
	overlap [2]int
	rate    int // requests a second
	// grace is added to the time in which a node must answer, where the drill
	// does not have the machine to itself.
	grace time.Duration
	logf  func(format string, args ...any)
}

type drill struct {
	plan
	cluster *cluster
	traffic *traffic
	ledger  *ledger
	tally   *tally
}

// run returns an error if the drill could not be carried out, and else a report,
// which may have breaches.
func (p plan) run(ctx context.Context) (report, error) {
	// Under a name of its own, this drill's plugins can be told from all others.
	plugin := filepath.Join(p.dir, "drill-plugin")
	if err := os.Symlink(p.programs.plugin, plugin); err != nil {
		return report{}, err
	}
	p.programs.plugin = plugin

	db, err := createDatabase(filepath.Join(p.dir, "origin.db"), allItems())
	if err != nil {
		return report{}, err
	}
	defer db.Close()
	d := &drill{plan: p, ledger: newLedger(allItems(), p.logf), tally: &tally{counts: make(map[string]int)}}
	if d.cluster, err = newCluster(p.dir, p.programs, db, d.ledger); err != nil {
		return report{}, err
	}
	defer d.cluster.stopAll(syscall.SIGKILL)
	d.traffic = &traffic{nodes: d.cluster.nodes, db: db, ledger: d.ledger, tally: d.tally, grace: p.grace}

	before, err := d.begin(ctx)
	if err != nil {
		return report{}, err
	}
	if err := d.underTraffic(ctx); err != nil {
		return report{}, err
	}
	after, err := d.end(ctx, before)
	if err != nil {
		return report{}, err
	}
	rows, err := d.ledger.audit(db)
	d.tally.counts["values in the database"] = rows
	d.tally.counts["calls to the HTTP origin"] = int(d.cluster.origin.calls.Load())
	return report{d.tally.counts, d.tally.slowest, d.tally.lag, before, after, d.ledger.verdict()}, err
}

// begin starts the cluster, and measures the elder once it has used each loader.
func (d *drill) begin(ctx context.Context) (usage, error) {
	c := d.cluster
	if err := errors.Join(c.origin.start(), c.check(ctx)); err != nil {
		return usage{}, err
	}
	for _, n := range c.members() {
		if err := c.start(ctx, n); err != nil {
			return usage{}, err
		}
	}
	if err := c.settle(ctx); err != nil {
		return usage{}, err
	}
	elder := c.elder().process
	for _, group := range groups() {
		for rank := range 20 {
			d.traffic.write(ctx, elder, item{group, keyOf(rank)}, http.MethodPut)
			d.traffic.read(ctx, elder, item{group, keyOf(keysPerGroup - 1 - rank)})
		}
	}
	return elder.usage(ctx)
}

// underTraffic runs the episodes. The faults are dealt from a shuffled deck, so
// that each comes as often as the others.
func (d *drill) underTraffic(ctx context.Context) error {
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		d.traffic.run(ctx, rand.New(rand.NewPCG(d.seed, 1)), d.rate, stop)
	}()
	defer func() { <-stopped }()
	defer close(stop)

	random := rand.New(rand.NewPCG(d.seed, 2))
	for end, dealt := time.Now().Add(d.duration), 0; ; {
		deck := slices.Clone(d.faults)
		random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		for len(deck) > 0 {
			n := min(len(deck), d.overlap[0]+random.IntN(d.overlap[1]-d.overlap[0]+1))
			if err := d.play(&episode{cluster: d.cluster, ctx: ctx, random: random}, deck[:n]); err != nil {
				return err
			}
			deck = deck[n:]
			if dealt += n; dealt >= len(d.faults) && time.Now().After(end) {
				return nil
			}
		}
	}
}

// play applies faults, lets them last, mends them in any order, and gives the
// whole cluster a while to show what it has kept.
func (d *drill) play(e *episode, faults []fault) error {
	var mends []func() error
	for _, f := range faults {
		what, mend, err := f.apply(e)
		if err != nil {
			return fmt.Errorf("%s: %w", f.name, err)
		}
		d.logf("%s: %s", f.name, what)
		d.tally.add("faults: " + f.name)
		mends = append(mends, mend)
	}
	if err := sleep(e.ctx, d.hold/4+time.Duration(e.random.Int64N(int64(d.hold*3/2)))); err != nil {
		return err
	}
	for n, i := range e.random.Perm(len(mends)) {
		if n > 0 { // a node that returns during a partition, say, must live with it a while
			if err := sleep(e.ctx, time.Duration(e.random.Int64N(int64(d.hold/2)))); err != nil {
				return err
			}
		}
		d.logf("mending %s", faults[i].name)
		if err := mends[i](); err != nil {
			return err
		}
	}
	start := time.Now()
	if err := d.cluster.settle(e.ctx); err != nil {
		return fmt.Errorf("the cluster does not recover: %w", err)
	}
	d.logf("whole again after %s", time.Since(start).Round(time.Millisecond))
	return sleep(e.ctx, d.hold/3)
}

// end reads everything everywhere, waits for each member to come to rest, and
// stops them. It returns the elder's usage.
func (d *drill) end(ctx context.Context, before usage) (after usage, err error) {
	c := d.cluster
	if err := c.settle(ctx); err != nil {
		return after, err
	}
	for _, n := range c.members() {
		if err := d.sweep(ctx, n.process); err != nil {
			d.ledger.breach(ruleAlive, "%s: %v", n.name, err)
		}
	}
	if after, err = d.rest(ctx, before); err != nil {
		d.ledger.breach(ruleTidy, "%v", err)
	}
	c.stopAll(syscall.SIGTERM)
	if orphans := processesNamed(d.programs.plugin); len(orphans) > 0 {
		d.ledger.breach(ruleTidy, "the plugins %v have outlived their nodes", orphans)
	}
	return after, ctx.Err()
}

// rest waits until every member is back at what the elder began with, and
// returns the elder's usage. One that is not leaves its goroutines in a file.
func (d *drill) rest(ctx context.Context, before usage) (elder usage, err error) {
	var restless *node
	err = await(ctx, func() error {
		for _, restless = range d.cluster.members() {
			now, err := restless.process.usage(ctx)
			if err != nil {
				return err
			}
			if restless == d.cluster.elder() {
				elder = now
			}
			if !now.within(before) {
				return fmt.Errorf("%s has %s; a node began with %s", restless.name, now, before)
			}
		}
		return nil
	})
	if err != nil {
		stacks, _ := restless.process.get(ctx, "/debug/pprof/goroutine?debug=1")
		_ = os.WriteFile(restless.files+".goroutines", stacks, 0o600) // only a help to whoever looks
	}
	return elder, err
}

// sweep has a node answer for every item, as it must once the faults are over.
func (d *drill) sweep(ctx context.Context, p *process) error {
	for items := range slices.Chunk(allItems(), keysPerGroup/20) {
		keys := make([]string, len(items))
		for i, it := range items {
			keys[i] = it.key
		}
		err := await(ctx, func() error {
			if !d.traffic.readBatch(ctx, p, items[0].group, keys) {
				return errors.New("it cannot serve " + items[0].String() + " and the keys after it")
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
