package plugin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"github.com/ringfill/ringfill/loaders/internal/guestlog"
)

// drainTime is how long the output of a dead plugin is read. It is at an end at
// once, unless a process that left the plugin's group holds the pipe.
const drainTime = 100 * time.Millisecond

// A child is a plugin's operating-system process, with all that it starts.
type child struct {
	process   *os.Process
	handshake <-chan string // go-plugin's line, once the plugin prints it
	exited    chan struct{} // closed when the group is gone and its output is read
	exit      error         // how it ended; set before exited is closed

	killing sync.Once
}

// spawn runs the file at path under the given name, with env as its whole
// environment.
func spawn(path, name string, env []string, log *guestlog.Log) (*child, error) {
	var pipes [3]struct{ r, w *os.File } // stdin, stdout and stderr
	closeAll := func() {
		for _, p := range pipes {
			_, _ = p.r.Close(), p.w.Close() // some are nil or closed already
		}
	}
	for i := range pipes {
		var err error
		if pipes[i].r, pipes[i].w, err = os.Pipe(); err != nil {
			closeAll()
			return nil, err
		}
	}
	lifeline, stdout, stderr := pipes[0], pipes[1], pipes[2]
	process, err := startProcess(func() *exec.Cmd {
		return &exec.Cmd{
			Path: path, Args: []string{name}, Env: env,
			Stdin: lifeline.r, Stdout: stdout.w, Stderr: stderr.w,
			SysProcAttr: ownGroup(),
		}
	})
	if err != nil {
		closeAll()
		return nil, err
	}
	armLifeline(lifeline.r, process.Pid)
	_, _, _ = lifeline.r.Close(), stdout.w.Close(), stderr.w.Close()

	handshake := make(chan string, 1)
	c := &child{process: process, handshake: handshake, exited: make(chan struct{})}
	outLog, errLog := log.Stream("stdout"), log.Stream("stderr")
	var last lastLine
	var readers sync.WaitGroup
	readers.Go(func() {
		defer outLog.Close()
		copyStdout(outLog, stdout.r, handshake)
	})
	readers.Go(func() {
		defer errLog.Close()
		_, _ = io.Copy(io.MultiWriter(errLog, &last), stderr.r)
	})
	go func() {
		defer close(c.exited)
		state, err := process.Wait()
		c.kill()
		giveUp := time.AfterFunc(drainTime, closeAll)
		readers.Wait()
		giveUp.Stop()
		closeAll()
		c.exit = exitError(state, err, errLog.Fatal(), last.String())
	}()
	return c, nil
}

// startProcess starts a file that has just been written. If another goroutine
// forked meanwhile, its child holds the file open for writing until it execs,
// and the kernel refuses to run it until then.
func startProcess(command func() *exec.Cmd) (*os.Process, error) {
	for pause := time.Millisecond; ; pause *= 2 {
		cmd := command()
		err := cmd.Start()
		if !errors.Is(err, syscall.ETXTBSY) || pause > time.Second {
			return cmd.Process, err
		}
		time.Sleep(pause)
	}
}

// exitError says how a plugin ended, with the line of stderr that most likely
// says why: a panic's first, or else the last before a failure status.
func exitError(state *os.ProcessState, waitErr error, fatal, last string) error {
	switch {
	case waitErr != nil:
		return fmt.Errorf("the plugin was lost: %w", waitErr)
	case fatal != "":
		return fmt.Errorf("the plugin ended (%s): %s", state, fatal)
	case last != "" && state.ExitCode() > 0:
		return fmt.Errorf("the plugin ended (%s): %s", state, last)
	}
	return fmt.Errorf("the plugin ended (%s)", state)
}

// kill ends the process group, frozen or not. It acts once, since the group's
// number may belong to another afterwards.
func (c *child) kill() {
	c.killing.Do(func() { killGroup(c.process) })
}

// exitsWithin reports whether the child is gone before d has passed.
func (c *child) exitsWithin(d time.Duration) bool {
	select {
	case <-c.exited:
		return true
	case <-time.After(d):
		return false
	}
}

// awaitHandshake returns the line that tells where the plugin listens.
func (c *child) awaitHandshake(ctx context.Context) (string, error) {
	select {
	case line := <-c.handshake:
		return line, nil
	case <-c.exited:
		return "", fmt.Errorf("%w; it must be a whole executable whose main reaches sdk.Serve", c.exit)
	case <-ctx.Done():
		return "", context.Cause(ctx)
	}
}
