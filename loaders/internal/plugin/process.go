package plugin

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	goplugin "github.com/hashicorp/go-plugin"
	gorunner "github.com/hashicorp/go-plugin/runner"
	"google.golang.org/grpc"

	"github.com/ringfill/ringfill/internal/pluginrpc"
	"github.com/ringfill/ringfill/internal/wire"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/session"
)

// exitTime is how long a plugin's main may run on once sdk.Serve has returned.
const exitTime = time.Second

// A process is one run of a plugin, joined to its session.
type process struct {
	session *session.Session
	dir     string // holds the executable and the socket

	client *goplugin.Client
	runner *runner // nil until the child has started
	hangUp context.CancelFunc
	pumps  sync.WaitGroup
	heard  atomic.Bool // set by each batch that arrives, cleared by watch
}

// start spawns the child, connects, and sets the frames moving. If it fails,
// nothing is left.
func (p *process) start(ctx context.Context, limits backend.Env, spawn func(env []string) (*child, error)) error {
	var streamCtx context.Context
	streamCtx, p.hangUp = context.WithCancel(context.Background())

	stream, err := p.connect(ctx, streamCtx, wire.MaxFrame(limits.MaxValue), spawn)
	if err != nil {
		p.release()
		return err
	}
	_ = os.RemoveAll(p.dir) // Windows refuses while the program runs; release tries again
	p.pumps.Go(func() { p.send(stream) })
	p.pumps.Go(func() { p.receive(stream) })
	p.pumps.Go(func() { p.watch(streamCtx, patience(limits)) })
	return nil
}

func (p *process) connect(ctx, streamCtx context.Context, maxFrame int, spawn func(env []string) (*child, error)) (pluginrpc.Stream, error) {
	p.client = goplugin.NewClient(&goplugin.ClientConfig{
		HandshakeConfig:  pluginrpc.Handshake(),
		Plugins:          pluginrpc.Plugins(nil),
		AllowedProtocols: []goplugin.Protocol{goplugin.ProtocolGRPC},
		GRPCDialOptions:  pluginrpc.DialOptions(),
		SkipHostEnv:      true,
		UnixSocketConfig: &goplugin.UnixSocketConfig{TempDir: p.dir},
		AutoMTLS:         runtime.GOOS == "windows", // where the socket is a loopback port
		Logger:           hclog.NewNullLogger(),
		// The SDK leaves these unused; a plugin without it may not.
		SyncStdout: p.session.Log().Stream("stdout"),
		SyncStderr: p.session.Log().Stream("stderr"),
		RunnerFunc: func(_ hclog.Logger, cmd *exec.Cmd, _ string) (gorunner.Runner, error) {
			c, err := spawn(cmd.Env)
			if err != nil {
				return nil, err
			}
			p.runner = &runner{child: c, released: make(chan struct{})}
			p.runner.handshake, err = c.awaitHandshake(ctx)
			return p.runner, err
		},
	})
	if _, err := p.client.Start(); err != nil {
		if p.runner != nil && p.runner.handshake != "" {
			reason, _, _ := strings.Cut(err.Error(), "\n")
			err = fmt.Errorf("%s; build the plugin with this version's SDK", reason)
		}
		return pluginrpc.Stream{}, err
	}

	// Nothing below takes a deadline, but all of it fails once the child is dead.
	defer context.AfterFunc(ctx, p.runner.child.kill)()
	stream, err := p.dial(streamCtx, maxFrame)
	if err != nil && ctx.Err() != nil {
		return stream, context.Cause(ctx)
	} else if err != nil {
		return stream, p.explain(err)
	}
	return stream, nil
}

func (p *process) dial(ctx context.Context, maxFrame int) (pluginrpc.Stream, error) {
	protocol, err := p.client.Client()
	if err != nil {
		return pluginrpc.Stream{}, err
	}
	dispensed, err := protocol.Dispense(pluginrpc.Name)
	if err != nil {
		return pluginrpc.Stream{}, err
	}
	conn, ok := dispensed.(*grpc.ClientConn)
	if !ok {
		return pluginrpc.Stream{}, errors.New("go-plugin gave no gRPC connection")
	}
	return pluginrpc.Dial(ctx, conn, maxFrame)
}

// send carries the session's frames to the plugin, as many at a time as wait.
func (p *process) send(stream pluginrpc.Stream) {
	for {
		select {
		case <-p.session.Ready():
		case <-p.session.Done():
			return
		}
		runtime.Gosched() // let the callers that are about to send join this batch
		for batch := p.nextBatch(); batch != nil; batch = p.nextBatch() {
			if stream.Send(batch) != nil {
				return // gRPC gives the reason to the receiver
			}
		}
	}
}

func (p *process) nextBatch() (batch []byte) {
	for len(batch) < pluginrpc.BatchSize {
		frame := p.session.Next()
		if frame == nil {
			break
		}
		batch = wire.AppendToBatch(batch, frame)
	}
	return batch
}

// receive carries the plugin's frames to the session. It alone reports the
// plugin's exit, so that every answer that was sent before is delivered.
func (p *process) receive(stream pluginrpc.Stream) {
	for {
		batch, err := stream.Recv()
		if err != nil {
			p.session.Fail(p.explain(err))
			return
		}
		p.heard.Store(true)
		if err := wire.SplitBatch(batch, p.session.Deliver); err != nil {
			p.session.Fail(fmt.Errorf("the plugin sent a malformed message: %w", err))
			return
		}
	}
}

// explain says why the stream broke: mostly, because the plugin is dying.
func (p *process) explain(streamErr error) error {
	if c := p.runner.child; c.exitsWithin(5 * drainTime) {
		return c.exit
	}
	return fmt.Errorf("the stream to the plugin broke: %w", streamErr)
}

// Kill implements pool.Process. Hanging up makes sdk.Serve return, so a plugin
// that is well runs its deferred calls and exits by itself.
func (p *process) Kill() {
	p.hangUp()
	p.runner.child.exitsWithin(exitTime)
	p.release()
}

// release ends the child, and only then calls on go-plugin, which would wait
// for ever on one that is frozen.
func (p *process) release() {
	p.hangUp()
	if p.runner != nil {
		_ = p.runner.Kill(context.Background()) // it cannot fail
	}
	p.client.Kill()
	p.pumps.Wait()
	_ = os.RemoveAll(p.dir)
}

// Busy implements pool.Process. A plugin's loads are preempted, so none waits
// for another.
func (p *process) Busy() time.Duration { return 0 }

// Memory implements pool.Process.
func (p *process) Memory() int64 {
	_, resident := inspect(p.runner.child.process.Pid)
	return resident
}
