//go:build unix

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ringfill/ringfill/internal/testkit"
)

// userEnv is the environment of someone who has installed ringfill and Go, and
// has no network.
func userEnv(t *testing.T) []string {
	t.Helper()
	env := []string{
		"PATH=" + filepath.Dir(testkit.Binary(t)) + string(os.PathListSeparator) + os.Getenv("PATH"),
		"RINGFILL_CACHE_DIR=" + testkit.CacheDir(t), "GOPROXY=off", "GOTOOLCHAIN=local",
		"GOFLAGS=-buildvcs=false " + os.Getenv("GOFLAGS"),
	}
	names := []string{"GOCACHE", "GOMODCACHE", "CGO_ENABLED"}
	values, err := exec.Command("go", append([]string{"env"}, names...)...).Output()
	if err != nil {
		t.Fatal(err)
	}
	for i, value := range strings.Split(strings.TrimSpace(string(values)), "\n") {
		env = append(env, names[i]+"="+value)
	}
	return env
}

// A process is a command that runs in the background, such as serve.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}

	mu     sync.Mutex
	output strings.Builder // both streams
}

func startProcess(cmd *exec.Cmd) (*process, error) {
	p := &process{cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = p, p, time.Second
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = cmd.Wait() // the outcome is in cmd.ProcessState
		close(p.exited)
	}()
	return p, nil
}

func (p *process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(data)
}

func (p *process) String() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// await reports whether the process printed a match of pattern before it exited.
func (p *process) await(pattern string) bool {
	wanted := regexp.MustCompile(pattern)
	poll(func() bool { return wanted.MatchString(p.String()) || p.hasExited() })
	return wanted.MatchString(p.String())
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have exited already
	<-p.exited
}

// bannerEnd matches once serve has printed what to try.
const bannerEnd = `The status page is at`

// urls returns the addresses of the nodes that serve has started.
func (p *process) urls() []string {
	return strings.Split(regexp.MustCompile(`Ringfill is serving on (.*)`).FindStringSubmatch(p.String())[1], ", ")
}

// curlLines returns the commands that serve has suggested.
func (p *process) curlLines() []string {
	return regexp.MustCompile(`(?m)curl .*$`).FindAllString(p.String(), -1)
}

// poll waits for cond. Its limit allows for a cold Go build on a busy machine.
func poll(cond func() bool) bool {
	for deadline := time.Now().Add(8 * time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if cond() {
			return true
		}
	}
	return false
}
