//go:build unix

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ringfill/ringfill/internal/testkit"
)

// A reader types the README's commands into a shell, in an empty folder that
// stands in for the checkout. A node runs until the next one is started, on free
// ports that stand in for 8080 and up.
type reader struct {
	t    *testing.T
	env  []string
	dir  string
	node *process
	urls []string
}

// TestREADME runs every sh block, in order.
func TestREADME(t *testing.T) {
	t.Parallel()
	testkit.Need(t, "curl")
	r := &reader{t: t, env: append(os.Environ(), userEnv(t)...), dir: t.TempDir()}
	defer r.stopNode()
	for _, b := range blocksOf(t, "sh", "README.md") {
		for line := range strings.Lines(strings.ReplaceAll(b.text, "\\\n", " ")) {
			line, _, _ = strings.Cut(" "+line, " # ")
			for command := range strings.SplitSeq(line, "&&") {
				r.enter(strings.TrimSpace(command))
			}
		}
	}
	if r.urls == nil {
		t.Error("the README starts no node")
	}
}

func (r *reader) enter(line string) {
	r.t.Log("$", line)
	line = strings.Replace(line, "go run ./cmd/host", "ringfill", 1)
	line = strings.ReplaceAll(line, " examples/", " "+shellWord(testkit.Root(r.t))+"/examples/")
	switch words := strings.Fields(line); {
	case line == "":
	case words[0] == "cd":
		r.dir = filepath.Join(r.dir, words[1])
	case strings.HasPrefix(line, "go test") && r.inCheckout():
		// That is the run that this test is part of.
	case line == "go build -o ringfill ./cmd/host":
		r.run("ln -s " + shellWord(testkit.Binary(r.t)) + " ringfill") // which is built in just that way
	case len(words) > 1 && words[1] == "serve":
		r.serve(line)
	case words[0] == "curl":
		r.run(strings.Replace(line, "curl", "curl --fail --silent --show-error", 1))
	default:
		r.run(line)
	}
}

func (r *reader) inCheckout() bool {
	_, err := os.Stat(filepath.Join(r.dir, "go.mod")) // which a new project has
	return err != nil
}

var nodeAddress = regexp.MustCompile(`(localhost|127\.0\.0\.1):808\d\b`)

func (r *reader) shell(line string) *exec.Cmd {
	line = nodeAddress.ReplaceAllStringFunc(line, func(address string) string {
		i := int(address[len(address)-1] - '0')
		if i >= len(r.urls) {
			r.t.Fatalf("no node has been started at %s", address)
		}
		return strings.TrimPrefix(r.urls[i], "http://")
	})
	cmd := exec.Command("sh", "-c", line)
	cmd.Dir, cmd.Env = r.dir, r.env
	return cmd
}

func (r *reader) run(line string) {
	if out, err := r.shell(line).CombinedOutput(); err != nil {
		r.t.Fatalf("%v\n%s", err, out)
	}
}

func (r *reader) serve(line string) {
	r.stopNode()
	var err error
	if r.node, err = startProcess(r.shell("exec " + strings.TrimSuffix(line, "&") + " --listen 0")); err != nil {
		r.t.Fatal(err)
	}
	if !r.node.await(bannerEnd) {
		r.t.Fatalf("the node did not start:\n%s", r.node)
	}
	r.urls = r.node.urls()
	for _, suggested := range r.node.curlLines() {
		r.enter(suggested)
	}
}

func (r *reader) stopNode() {
	if r.node != nil {
		r.node.kill()
	}
}
