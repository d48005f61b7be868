package main

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// A server is a running contender, with any processes that it has started.
type server struct {
	name   string
	addr   string
	cmd    *exec.Cmd
	exited chan struct{}
}

// start runs a command line and waits until it accepts connections at addr.
func (r *rig) start(name, addr string, argv []string) (*server, error) {
	logFile, err := os.CreateTemp(r.dir, "*.log")
	if err != nil {
		return nil, err
	}
	defer logFile.Close()
	s := &server{name: name, addr: addr, cmd: exec.Command(argv[0], argv[1:]...), exited: make(chan struct{})}
	s.cmd.Stdout, s.cmd.Stderr = logFile, logFile
	s.cmd.Env = append(os.Environ(), "RINGFILL_CACHE_DIR="+r.compileCache(), "PATH="+os.Getenv("PATH")+":/usr/sbin")
	s.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	if err := s.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = s.cmd.Wait() // the log says more than the status
		close(s.exited)
	}()
	r.running = append(r.running, s)
	err = s.await(func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	if err != nil {
		text, _ := os.ReadFile(logFile.Name())
		return nil, fmt.Errorf("%w\n%s", err, text)
	}
	return s, nil
}

func (r *rig) compileCache() string { return filepath.Join(r.dir, "compiled") }

func (s *server) await(ready func() bool) error {
	for limit := time.After(time.Minute); !ready(); {
		select {
		case <-s.exited:
			return fmt.Errorf("%s exited while starting", s.name)
		case <-limit:
			return fmt.Errorf("%s was not ready after a minute", s.name)
		case <-time.After(2 * time.Millisecond):
		}
	}
	return nil
}

// stop asks first, so that the server can remove its files and end its children.
func (s *server) stop() {
	if s.cmd.Process.Signal(syscall.SIGTERM) != nil {
		return
	}
	select {
	case <-s.exited:
	case <-time.After(3 * time.Second):
		_ = syscall.Kill(-s.cmd.Process.Pid, syscall.SIGKILL) // it may have just exited
		<-s.exited
	}
}

// A usage is what a server's processes have taken so far.
type usage struct {
	cpuSeconds float64
	peakMiB    float64 // resident
}

func (s *server) usage() (u usage) {
	const ticksPerSecond = 100
	type process struct {
		pid, parent string
		ticks       float64
	}
	var all []process
	paths, _ := filepath.Glob("/proc/[0-9]*/stat") // the pattern is well formed
	for _, path := range paths {
		stat, _ := os.ReadFile(path) // a process that has ended is skipped
		if f := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:])); len(f) > 12 {
			all = append(all, process{filepath.Base(filepath.Dir(path)), f[1], number(f[11]) + number(f[12])})
		}
	}
	family := []string{strconv.Itoa(s.cmd.Process.Pid)}
	for i := 0; i < len(family); i++ {
		for _, p := range all {
			if p.parent == family[i] {
				family = append(family, p.pid)
			} else if p.pid == family[i] {
				u.cpuSeconds += p.ticks / ticksPerSecond
			}
		}
		status, _ := os.ReadFile("/proc/" + family[i] + "/status")
		u.peakMiB += numberAfter("VmHWM:", string(status)) / 1024
	}
	return u
}

func number(text string) float64 {
	x, _ := strconv.ParseFloat(text, 64) // zero, which no row takes for a result
	return x
}

// numberAfter returns the number that follows a word in text, or 0.
func numberAfter(word, text string) float64 {
	words := strings.Fields(text)
	if i := slices.Index(words, word); i >= 0 && i+1 < len(words) {
		return number(words[i+1])
	}
	return 0
}
