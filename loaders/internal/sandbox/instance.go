package sandbox

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/experimental"
	"github.com/tetratelabs/wazero/sys"
)

// Program is all that an instance is given.
type Program struct {
	Args           []string
	Env            map[string]string
	Stdout, Stderr io.Writer       // nil discards
	FS             wazero.FSConfig // nil for no files
	Mailbox        Mailbox         // needed exactly if Options.SDK is set
}

// ExitError is an exit with a status other than 0.
type ExitError struct{ Code uint32 }

func (e *ExitError) Error() string { return fmt.Sprintf("exit status %d", e.Code) }

// TrapError is a fault in the guest, such as an access outside its memory.
type TrapError struct {
	Reason string
	Stack  string // the innermost wasm functions, if known
}

func (e *TrapError) Error() string { return "trap: " + e.Reason }

// Instance is one run of a module.
type Instance struct {
	module *Module
	born   time.Time
	memory memory
	meter  meter

	// These belong to the goroutine in Run.
	ctx     context.Context
	mailbox Mailbox
	unread  []byte // a frame for which the guest has yet to find room
	timer   *time.Timer
	halted  error
}

// NewInstance returns an instance that has not started.
func (m *Module) NewInstance() *Instance {
	return &Instance{module: m, born: time.Now(), meter: meter{governor: m.governor}}
}

// Memory returns the size of the instance's memory now.
func (in *Instance) Memory() int64 { return in.memory.size.Load() }

// Busy returns roughly how long the instance has been computing since it last
// looked in its mailbox.
func (in *Instance) Busy() time.Duration { return in.meter.busy(in.now()) }

// now is the instance's monotonic clock. It is never zero.
func (in *Instance) now() time.Duration { return time.Since(in.born) + 1 }

type instanceKey struct{}

// instanceOf returns the instance that is calling a host function.
func instanceOf(ctx context.Context) *Instance { return ctx.Value(instanceKey{}).(*Instance) }

// Run runs the module's _start on the calling goroutine, once. It returns nil
// if the guest exits with status 0, an *ExitError or a *TrapError, or the cause
// of ctx. By then the guest's memory is gone.
func (in *Instance) Run(ctx context.Context, p Program) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	in.ctx, in.mailbox = ctx, p.Mailbox
	in.meter.restart(in.now())
	defer in.memory.release()
	defer in.meter.listen()

	ctx = experimental.WithMemoryAllocator(ctx, &in.memory)
	ctx = context.WithValue(ctx, instanceKey{}, in)
	guest, err := in.module.runtime.InstantiateModule(ctx, in.module.compiled, in.config(p))
	if err == nil {
		defer guest.Close(ctx)
		_, err = guest.ExportedFunction("_start").Call(ctx)
	}

	var exit *sys.ExitError
	switch {
	case in.halted != nil:
		return in.halted
	case errors.As(err, &exit):
		if exit.ExitCode() == 0 {
			return nil
		}
		return &ExitError{Code: exit.ExitCode()}
	case err != nil:
		_, stack, _ := strings.Cut(err.Error(), "wasm stack trace:\n")
		return &TrapError{Reason: strings.TrimPrefix(firstLine(err), "wasm error: "), Stack: stack}
	}
	return nil
}

func (in *Instance) config(p Program) wazero.ModuleConfig {
	config := wazero.NewModuleConfig().
		WithName("").
		WithStartFunctions().
		WithArgs(p.Args...).
		WithStdout(output{in, p.Stdout}).
		WithStderr(output{in, p.Stderr}).
		WithRandSource(randomness{in}).
		WithSysWalltime().
		WithNanotime(func() int64 { return int64(in.now()) }, 1)
	for _, name := range slices.Sorted(maps.Keys(p.Env)) {
		config = config.WithEnv(name, p.Env[name])
	}
	if p.FS != nil {
		config = config.WithFSConfig(p.FS)
	}
	return config
}

// halt ends the guest from within a host function: wazero recovers the panic.
func (in *Instance) halt(cause error) {
	in.halted = cause
	panic(cause)
}

func (in *Instance) haltIfDone() {
	if in.ctx.Err() != nil {
		in.halt(context.Cause(in.ctx))
	}
}

// chunk is how much a host function does for a guest between two ticks. One
// call could otherwise ask for the guest's whole memory, many times over.
const chunk = 64 << 10

type output struct {
	in *Instance
	w  io.Writer
}

func (o output) Write(p []byte) (n int, err error) {
	for part := range slices.Chunk(p, chunk) {
		o.in.tick()
		if o.w != nil {
			if written, err := o.w.Write(part); err != nil {
				return n + written, err
			}
		}
		n += len(part)
	}
	return n, nil
}

type randomness struct{ in *Instance }

func (r randomness) Read(p []byte) (int, error) {
	r.in.tick()
	return rand.Read(p[:min(len(p), chunk)])
}
