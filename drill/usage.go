//go:build linux

package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
)

// usage is what a node holds at rest.
type usage struct {
	goroutines, descriptors, processes int
	heapMiB, residentMiB               int
}

func (u usage) String() string {
	return fmt.Sprintf("%d goroutines, %d descriptors, %d child processes, %d MiB of heap, %d MiB resident",
		u.goroutines, u.descriptors, u.processes, u.heapMiB, u.residentMiB)
}

// within reports whether u is back at before. The margins are for the bounded
// pools that keep what a busy moment put in them: database connections, buffers,
// and the pages of a wasm instance, which never shrinks.
func (u usage) within(before usage) bool {
	return u.goroutines <= before.goroutines+10 &&
		u.descriptors <= before.descriptors+10 &&
		u.processes == before.processes &&
		u.heapMiB <= before.heapMiB+8 &&
		u.residentMiB <= before.residentMiB+48
}

// usage collects the node's garbage, and then measures it.
func (p *process) usage(ctx context.Context) (usage, error) {
	p.client.CloseIdleConnections()
	if _, err := p.get(ctx, "/debug/pprof/heap?gc=1"); err != nil {
		return usage{}, err
	}
	metrics, err := p.get(ctx, "/metrics")
	gauge := func(name string) int {
		found := regexp.MustCompile(`(?m)^` + name + ` (\S+)$`).FindSubmatch(metrics)
		if found == nil {
			err = fmt.Errorf("%s has no metric %s", p.node.name, name)
			return 0
		}
		value, _ := strconv.ParseFloat(string(found[1]), 64)
		return int(value)
	}
	if err != nil {
		return usage{}, err
	}
	u := usage{
		goroutines:  gauge("go_goroutines"),
		descriptors: gauge("process_open_fds"),
		processes:   len(childrenOf(p.cmd.Process.Pid)),
		heapMiB:     gauge("go_memstats_heap_alloc_bytes") >> 20,
		residentMiB: gauge("process_resident_memory_bytes") >> 20,
	}
	return u, err
}

// childrenOf returns the children of a process, zombies included.
func childrenOf(parent int) []int {
	return processes("stat", func(stat []byte) bool {
		// After the program's name come its state and its parent.
		fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
		return len(fields) > 1 && string(fields[1]) == strconv.Itoa(parent)
	})
}

// processesNamed returns the live processes whose argv[0] is name.
func processesNamed(name string) []int {
	return processes("cmdline", func(args []byte) bool { return bytes.HasPrefix(args, []byte(name+"\x00")) })
}

// processes returns those for which the named file in /proc matches.
func processes(file string, match func(content []byte) bool) (pids []int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		if content, err := os.ReadFile(filepath.Join("/proc", entry.Name(), file)); err == nil && match(content) {
			pids = append(pids, pid)
		}
	}
	return pids
}
