package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"

	"golang.org/x/sys/unix"
)

// A rig is what the rows share: a scratch folder, the programs under test, the
// origin, and the processes that are running.
type rig struct {
	options
	ctx     context.Context
	dir     string
	memDir  string // in memory, for nginx's cache
	origin  *origin
	running []*server

	// Where a server's CPU is measured it has one core, and wrk another.
	serverCore, clientCore string
}

func newRig(ctx context.Context, o options) (_ *rig, err error) {
	if _, err := os.Stat("loader/main.go"); err != nil {
		return nil, errors.New("run this in the bench folder of a Ringfill checkout")
	}
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil || runtime.NumCPU() < 2 {
		return nil, errors.Join(errors.New("two cores are needed"), err)
	}
	var cores []string
	for core := 0; len(cores) < allowed.Count(); core++ {
		if allowed.IsSet(core) {
			cores = append(cores, strconv.Itoa(core))
		}
	}
	r := &rig{options: o, ctx: ctx, serverCore: cores[0], clientCore: cores[1]}
	defer func() {
		if err != nil {
			r.close()
		}
	}()
	if r.dir, err = os.MkdirTemp("", "ringfill-bench-"); err != nil {
		return nil, err
	}
	if r.memDir, err = os.MkdirTemp("/dev/shm", "ringfill-bench-"); err != nil {
		return nil, err
	}
	r.origin, err = startOrigin()
	return r, err
}

func (r *rig) stopAll() {
	for _, s := range r.running {
		s.stop()
	}
	r.running = nil
}

func (r *rig) close() {
	r.stopAll()
	if r.origin != nil {
		r.origin.close()
	}
	os.RemoveAll(r.dir)
	os.RemoveAll(r.memDir)
}

// write puts a new file in the scratch folder and returns its path.
func (r *rig) write(pattern, text string) (string, error) {
	file, err := os.CreateTemp(r.dir, pattern)
	if err != nil {
		return "", err
	}
	_, err = file.WriteString(text)
	return file.Name(), errors.Join(err, file.Close())
}

// build runs a go command that writes the named file, unless it has done so
// before, and returns the file's path.
func (r *rig) build(name, dir string, env []string, command ...string) (string, error) {
	path := filepath.Join(r.dir, name)
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	cmd := exec.CommandContext(r.ctx, "go", append(command, "-o", path, ".")...)
	cmd.Dir, cmd.Env = dir, append(append(os.Environ(), "CGO_ENABLED=0"), env...)
	_, err := output(cmd)
	return path, err
}

// output runs cmd, and puts what it printed into any error.
func output(cmd *exec.Cmd) (string, error) {
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	return string(out), nil
}

// onCore prefixes a command line so that it runs on core, if that is not empty.
func onCore(core string, argv ...string) []string {
	if core == "" {
		return argv
	}
	return append([]string{"taskset", "-c", core}, argv...)
}

// freeAddrs returns n distinct loopback addresses on which nothing listens.
func freeAddrs(n int) ([]string, error) {
	addrs := make([]string, n)
	for i := range addrs {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer l.Close()
		addrs[i] = l.Addr().String()
	}
	return addrs, nil
}

func freeAddr() (string, error) {
	addrs, err := freeAddrs(1)
	if err != nil {
		return "", err
	}
	return addrs[0], nil
}
