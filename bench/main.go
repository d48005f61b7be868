// Command bench runs Ringfill beside its peers and prints a table of medians
// and ratios. Run it in its own folder, on an idle Linux machine with two cores
// or more:
//
//	go run .                   # every row
//	go run . -rows hit,memory  # some
//
// It needs wrk, nginx, varnishd, memcached and taskset. All its traffic stays
// on loopback. A missed target is marked in the table; the exit status is 1 only
// if something could not be measured.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

// A row is one experiment, which may yield several findings.
type row struct {
	name string
	run  func(*rig) ([]finding, error)
}

func allRows() []row {
	return []row{
		{"hit", smallHits},
		{"large", largeHits},
		{"scale", tenfold}, // before groupcache, which cannot be emptied, gives the collector work
		{"inprocess", inProcessHits},
		{"peer", peerHits},
		{"memory", smallEntries},
		{"shift", shiftingSizes},
		{"miss", trivialMisses},
		{"slow", slowOrigin},
		{"burst", coldBurst},
		{"guest", guestSpeed},
		{"start", warmStart},
		{"eviction", eviction},
	}
}

type options struct {
	rounds   int
	duration time.Duration
	seed     uint64
	traces   string
	profiles string
}

func main() {
	log.SetFlags(0)
	if len(os.Args) > 1 && os.Args[1] == "rival" {
		log.Fatal(serveRival(os.Args[2:]))
	}

	var names []string
	for _, r := range allRows() {
		names = append(names, r.name)
	}
	var o options
	rows := flag.String("rows", strings.Join(names, ","), "the experiments to run")
	plot := flag.String("plot", "", "draw the ratios that have a target in this SVG `file`")
	flag.IntVar(&o.rounds, "rounds", 5, "how often each contender is measured, in turn with the others")
	flag.DurationVar(&o.duration, "duration", 2*time.Second, "the length of one measurement, in whole seconds")
	flag.Uint64Var(&o.seed, "seed", 1, "picks the generated traces")
	flag.StringVar(&o.traces, "traces", "", "a `folder` of *.txt.gz traces, one key a line, to add to the generated ones")
	flag.StringVar(&o.profiles, "profiles", "", "a `folder` to which an extra round writes Ringfill's CPU profiles")
	flag.Parse()
	chosen := strings.Split(*rows, ",")
	for _, name := range chosen {
		if !slices.Contains(names, name) {
			log.Fatalf("there is no row %q; the rows are %s", name, strings.Join(names, ", "))
		}
	}
	if o.rounds < 1 || o.duration < time.Second || o.duration%time.Second != 0 || flag.NArg() > 0 {
		log.Fatal("-rounds must be 1 or more, -duration whole seconds, and there are no other arguments")
	}
	if err := run(o, chosen, *plot); err != nil {
		log.Fatal(err)
	}
}

// run goes on after a row fails, so that one missing peer does not cost the rest.
func run(o options, chosen []string, plot string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	r, err := newRig(ctx, o)
	if err != nil {
		return err
	}
	defer r.close()

	var findings []finding
	var errs []error
	for _, row := range allRows() {
		if !slices.Contains(chosen, row.name) || ctx.Err() != nil {
			continue
		}
		began := time.Now()
		found, err := row.run(r)
		r.stopAll()
		log.Printf("%s took %.0f s", row.name, time.Since(began).Seconds())
		if err != nil {
			errs = append(errs, fmt.Errorf("row %s: %w", row.name, err))
		}
		findings = append(findings, found...)
	}
	fmt.Print(table(findings))
	if plot != "" {
		errs = append(errs, os.WriteFile(plot, []byte(chart(findings)), 0o644))
	}
	return errors.Join(append(errs, ctx.Err())...)
}
