package loaders_test

import (
	"bufio"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/ringfill/ringfill/loaders"
)

func TestKilledHostLeavesNoPlugin(t *testing.T) {
	if plugin := os.Getenv("TEST_HOST_OF"); plugin != "" {
		beHost(t, plugin)
	}
	for _, state := range []string{"serving", "frozen", "starting"} {
		t.Run(state, func(t *testing.T) {
			temp, err := os.MkdirTemp("", "") // t.TempDir is too deep for a socket
			if err != nil {
				t.Fatal(err)
			}
			defer os.RemoveAll(temp)
			host := exec.CommandContext(within(t, patient), os.Args[0], "-test.run=^TestKilledHostLeavesNoPlugin$")
			host.Env = append(os.Environ(), "TEST_HOST_OF="+conformerPlugin(t), "TEST_STATE="+state, "TMPDIR="+temp)
			stdout, err := host.StdoutPipe()
			if err != nil {
				t.Fatal(err)
			}
			if err := host.Start(); err != nil {
				t.Fatal(err)
			}
			line, _ := bufio.NewReader(stdout).ReadString('\n')
			var pids []int
			if found := regexp.MustCompile(`(?:hanging|running) (\d+) ?(\d+)?`).FindStringSubmatch(line); found != nil {
				for _, field := range found[1:] {
					if pid, err := strconv.Atoi(field); err == nil && alive(pid) {
						pids = append(pids, pid)
					}
				}
			}
			if state == "frozen" && len(pids) > 0 {
				signal(t, host.Process.Pid, syscall.SIGSTOP) // or it would replace the plugin
				signal(t, pids[0], syscall.SIGSTOP)
			}
			_ = host.Process.Kill()
			_ = host.Wait()
			if len(pids) == 0 {
				t.Fatalf("the host printed %q", line)
			}
			for _, pid := range pids {
				awaitDeath(t, pid)
			}
			if left, _ := os.ReadDir(temp); len(left) > 0 && state != "starting" {
				t.Errorf("the host left %v", left)
			}
		})
	}
}

// beHost opens a plugin, prints the ids of its processes, and waits to be killed.
func beHost(t *testing.T, plugin string) {
	cfg := loaders.Config{Plugin: plugin}
	if os.Getenv("TEST_STATE") == "starting" {
		cfg.Env = map[string]string{"HANG_FIRST": "1"}
	}
	l, err := loaders.Open(t.Context(), cfg, loaders.Options{Logger: slog.New(slog.NewTextHandler(os.Stdout, nil))})
	if err != nil {
		t.Fatal(err)
	}
	r := running{Loader: l}
	fmt.Println("running", r.pid(t, "pid"), r.pid(t, "child"))
	time.Sleep(patient)
	t.Fatal("the host was not killed")
}
