//go:build unix

package loaders_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/loaders"
)

// pid returns the process id that a key's value names.
func (r running) pid(t *testing.T, key string) int {
	t.Helper()
	pid, err := strconv.Atoi(r.value(t, key))
	if err != nil {
		t.Fatal(err)
	}
	return pid
}

func signal(t *testing.T, pid int, sig syscall.Signal) {
	t.Helper()
	if err := syscall.Kill(pid, sig); err != nil {
		t.Fatal(err)
	}
}

// alive counts a zombie as dead: an orphan's new parent may never reap it.
func alive(pid int) bool {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return syscall.Kill(pid, 0) == nil && !strings.Contains(string(stat), ") Z ")
}

// awaitDeath gives up before the test programs would end by themselves.
func awaitDeath(t *testing.T, pid int) {
	t.Helper()
	for ctx := within(t, patient/2); alive(pid); time.Sleep(5 * time.Millisecond) {
		if ctx.Err() != nil {
			_ = syscall.Kill(pid, syscall.SIGKILL)
			t.Fatalf("process %d is still there", pid)
		}
	}
}

func TestPluginSeesOnlyItsOwnEnvironment(t *testing.T) {
	t.Setenv("HOST_ONLY", "x")
	r := open(t, loaders.Config{Plugin: conformerPlugin(t), Env: map[string]string{"REGION": "a=b c", "API_TOKEN": secret}}, loaders.Options{})
	var own []string
	for line := range strings.SplitSeq(r.value(t, "environ"), "\n") {
		if dir, ok := strings.CutPrefix(line, "PLUGIN_UNIX_SOCKET_DIR="); ok {
			if _, err := os.Stat(filepath.Dir(dir)); !errors.Is(err, os.ErrNotExist) {
				t.Errorf("the socket's folder can still be reached: %v", err)
			}
		}
		if !strings.HasPrefix(line, "PLUGIN_") && line != "RINGFILL_PLUGIN=loader" {
			own = append(own, line)
		}
	}
	if slices.Sort(own); !slices.Equal(own, []string{"API_TOKEN=" + secret, "REGION=a=b c"}) {
		t.Errorf("the environment is %q", own)
	}
	if err := r.fails(t, "fail:"+secret); strings.Contains(err.Error(), secret) {
		t.Errorf("the error shows a secret of env: %v", err)
	}
}

func TestPluginMayPrintBeforeItServes(t *testing.T) {
	t.Parallel()
	r := open(t, loaders.Config{Plugin: conformerPlugin(t), Env: map[string]string{"PRINT_FIRST": "a|b|c|d|e\nno newline"}}, loaders.Options{})
	r.want(t, "key", "key")
	r.log.await(t, "a|b|c|d|e", "no newline")
}

func TestPluginRunByHandSaysWhatItIs(t *testing.T) {
	t.Parallel()
	out, err := exec.Command(conformerPlugin(t)).CombinedOutput()
	if text := string(out); err == nil || strings.Count(text, "\n") != 1 || !strings.Contains(text, "ringfill try") {
		t.Errorf("it ended with %v and printed %q", err, text)
	}
}

func TestPluginIsReplaced(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		signal syscall.Signal
		cause  string
	}{"killed": {syscall.SIGKILL, "killed"}, "stopped": {syscall.SIGSTOP, "froze"}} {
		t.Run(name, func(t *testing.T) {
			r := open(t, loaders.Config{Plugin: conformerPlugin(t)}, loaders.Options{})
			first, child := r.pid(t, "pid"), r.pid(t, "child")
			signal(t, first, c.signal)
			awaitDeath(t, first) // though no load was waiting for it
			awaitDeath(t, child)
			if r.pid(t, "pid") == first {
				t.Error("the same process answered")
			}
			if h := r.Health(); !h.Healthy || h.Restarts != 1 || !strings.Contains(h.LastError, c.cause) {
				t.Errorf("Health = %+v", h)
			}
		})
	}
}

func TestPluginRestartsWithTheCodeThatWasChecked(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	path := write(t, dir, "loader", read(t, conformerPlugin(t))) // not even executable
	prepared, err := loaders.Prepare(t.Context(), loaders.Config{Plugin: path}, loaders.Options{})
	if err != nil {
		t.Fatal(err)
	}
	write(t, dir, "loader", "#!/bin/sh\nexit 1\n")
	r := openWith(t, func(ctx context.Context, _ loaders.Config, _ loaders.Options) (*loaders.Loader, error) {
		return prepared.Start(ctx)
	}, loaders.Config{}, loaders.Options{})
	signal(t, r.pid(t, "pid"), syscall.SIGKILL)
	r.want(t, "again", "again")
}

func TestPluginThatCannotRestartIsTriedWithBackoff(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	r := open(t, loaders.Config{
		Plugin: conformerPlugin(t),
		Env:    map[string]string{"FAIL_WHILE": filepath.Join(dir, "broken"), "PRINT_FIRST": "starting\n"},
	}, loaders.Options{})
	pid := r.pid(t, "pid")
	broken := write(t, dir, "broken", "")
	signal(t, pid, syscall.SIGKILL)
	for until := time.Now().Add(time.Second); time.Now().Before(until); time.Sleep(time.Millisecond) {
		if _, err := r.Get(within(t, 50*time.Millisecond), "key"); err == nil {
			t.Fatal("a load succeeded with no process")
		}
	}
	if starts := strings.Count(r.log.String(), "starting"); starts > 12 {
		t.Errorf("%d starts in a second", starts)
	}
	testkit.Eventually(t, "it is unhealthy", func() bool { return !r.Health().Healthy })

	if err := os.Remove(broken); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "it serves again", func() bool {
		_, err := r.Get(within(t, time.Second), "key")
		return err == nil
	})
}

func TestBadKeyCostsPluginNeighboursNothing(t *testing.T) {
	t.Parallel()
	for key, cause := range map[string]string{"exit": "exit status 3", "crash:a stray goroutine": "a stray goroutine", "freeze": "froze"} {
		t.Run(key, func(t *testing.T) {
			r, cfg := newRig(t)
			cfg.Plugin = conformerPlugin(t)
			r.running = open(t, cfg, loaders.Options{})
			const n = 200
			var loads sync.WaitGroup
			defer loads.Wait()
			for i := range n {
				loads.Go(func() { r.want(t, fmt.Sprint("fetch:", r.origin, "/held/", i), strconv.Itoa(i)) })
			}
			var held []heldRequest
			for range n {
				held = append(held, r.awaitHeld(t))
			}

			// The origin answers once the process is lost with all of them in it.
			loads.Go(func() {
				if _, err := r.Get(within(t, patient), key); err == nil || !strings.Contains(err.Error(), cause) {
					t.Errorf("the bad key ended with %v, want %q", err, cause)
				}
			})
			testkit.Eventually(t, "the process is lost", func() bool { return r.Health().Restarts > 0 })
			for _, req := range held {
				close(req.answer)
			}
			go func() {
				for {
					select {
					case req := <-r.held:
						close(req.answer)
					case <-t.Context().Done():
						return
					}
				}
			}()
		})
	}
}

func TestPluginThatFallsSilentIsReplaced(t *testing.T) {
	t.Parallel()
	// With one thread and no preemption, a loop stops the whole process.
	env := map[string]string{"GOMAXPROCS": "1", "GODEBUG": "asyncpreemptoff=1"}
	r := open(t, loaders.Config{Plugin: conformerPlugin(t), Env: env}, loaders.Options{Timeout: 3 * time.Second})
	first := r.pid(t, "pid")
	_ = r.fails(t, "spin", "silent")
	awaitDeath(t, first)
	r.want(t, "next", "next")
}

func TestPluginWithAHungLoadIsRetired(t *testing.T) {
	t.Parallel()
	r := open(t, loaders.Config{Plugin: conformerPlugin(t)}, loaders.Options{Timeout: time.Second})
	first := r.pid(t, "pid")
	if _, err := r.Get(within(t, 300*time.Millisecond), "hang"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("%v does not match DeadlineExceeded", err)
	}
	r.want(t, "next", "next")
	awaitDeath(t, first)
	r.want(t, "later", "later")
}

func TestPluginsLastWordsAreKept(t *testing.T) {
	t.Parallel()
	r := open(t, loaders.Config{Plugin: conformerPlugin(t)}, loaders.Options{})
	_ = r.fails(t, "fatal:no more paper", "exit status 1", "no more paper")
}

func TestStoreIsNotRepeatedAfterAPluginDies(t *testing.T) {
	t.Parallel()
	r, cfg := newRig(t)
	cfg.Plugin = conformerPlugin(t)
	r.running = open(t, cfg, loaders.Options{})
	err := r.Store(within(t, patient), "put:"+r.origin+"/put", cache.Value{Data: []byte("then exit")})
	r.want(t, "next", "next")
	if puts := r.takePuts(); !errors.Is(err, cache.ErrUnknownOutcome) || len(puts) != 1 {
		t.Errorf("Store: %v; the origin got %q", err, puts)
	}
}

func TestCloseEndsAPlugin(t *testing.T) {
	t.Parallel()
	for name, frozen := range map[string]bool{"well": false, "frozen": true} {
		t.Run(name, func(t *testing.T) {
			r := open(t, loaders.Config{Plugin: conformerPlugin(t)}, loaders.Options{})
			pid, child, daemon := r.pid(t, "pid"), r.pid(t, "child"), r.pid(t, "daemon")
			defer signal(t, daemon, syscall.SIGKILL)
			if frozen {
				signal(t, pid, syscall.SIGSTOP)
			}
			if err := r.Close(); err != nil || alive(pid) {
				t.Errorf("Close: %v; the plugin lives: %t", err, alive(pid))
			}
			if !alive(daemon) {
				t.Error("Close waited for a process that had left the group")
			}
			awaitDeath(t, child)
			if log := r.log.String(); !frozen && !strings.Contains(log, "main returned") {
				t.Errorf("the plugin's deferred calls did not run:\n%s", log)
			}
		})
	}
}
