//go:build linux

// Drill breaks a real Ringfill cluster on purpose, and checks that it keeps its
// promises. Run it in a checkout, on Linux:
//
//	go run ./drill -duration 20m
//
// It starts five nodes on loopback and keeps them under reads and writes whose
// values reveal their key and version. From a seed, it applies the faults in
// faults.go, a few at a time; ledger.go judges what the clients see.
// docs/drills.md has the whole account.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"
)

func main() {
	log.SetFlags(log.Ltime | log.Lmicroseconds)
	p := plan{faults: faults(), overlap: [2]int{1, 3}, logf: log.Printf}
	flag.Uint64Var(&p.seed, "seed", 0, "decides the faults and the requests (default: a random one)")
	flag.DurationVar(&p.duration, "duration", time.Minute, "how long faults go on; each is applied at least once")
	flag.DurationVar(&p.hold, "hold", 3*time.Second, "how long a fault lasts on average, from 0.1s to 10s")
	flag.IntVar(&p.rate, "rate", 300, "requests a second, from 1 to 10000")
	flag.StringVar(&p.programs.ringfill, "ringfill", "", "the `program` to drill (default: built from this checkout)")
	flag.Func("faults", "the `list` of faults to apply, such as kill,cut-one-way (default: all)", func(list string) (err error) {
		p.faults, err = faultsNamed(list)
		return err
	})
	flag.Parse()
	if flag.NArg() > 0 || p.rate < 1 || p.rate > 10_000 || p.hold < 100*time.Millisecond || p.hold > 10*time.Second {
		flag.Usage()
		os.Exit(2)
	}
	if p.seed == 0 {
		p.seed = 1 + rand.Uint64N(1e9)
	}
	if err := run(p); err != nil {
		fmt.Fprintln(os.Stderr, "drill:", err)
		os.Exit(1)
	}
}

func run(p plan) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if p.dir, err = os.MkdirTemp("", "ringfill-drill-"); err != nil {
		return err
	}
	log.Printf("seed %d; building in %s", p.seed, p.dir)
	if err := p.programs.build(ctx, p.dir); err != nil {
		return errors.Join(err, os.RemoveAll(p.dir))
	}
	result, err := p.run(ctx)
	if err == nil {
		if result.print(os.Stdout); result.passed() {
			return os.RemoveAll(p.dir)
		}
		err = errors.New("a rule was breached")
	}
	return fmt.Errorf("%w\nthe nodes' logs are in %s; -seed %d repeats the faults", err, p.dir, p.seed)
}

// build makes those of the programs that are not given.
func (p *programs) build(ctx context.Context, dir string) error {
	const module = "github.com/ringfill/ringfill"
	for _, target := range []struct {
		path      *string
		name, pkg string
		env       []string
	}{
		{&p.ringfill, "ringfill", "/cmd/host", nil},
		{&p.plugin, "loader", "/drill/loader", nil},
		{&p.wasm, "loader.wasm", "/drill/loader", []string{"GOOS=wasip1", "GOARCH=wasm"}},
	} {
		if *target.path != "" {
			continue
		}
		*target.path = filepath.Join(dir, target.name)
		cmd := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-o", *target.path, module+target.pkg)
		cmd.Env = append(append(os.Environ(), "CGO_ENABLED=0"), target.env...)
		if output, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("building %s (run the drill in a checkout): %w\n%s", target.name, err, output)
		}
	}
	return nil
}
