package sandbox

import (
	"context"
	"encoding/binary"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
	"github.com/tetratelabs/wazero/imports/wasi_snapshot_preview1"

	"github.com/ringfill/ringfill/loaders/internal/rewrite"
)

// mailboxModule is the import module of an SDK loader's two functions.
const mailboxModule = "ringfill"

// Mailbox is where an SDK guest's frames come from and go.
type Mailbox interface {
	// Next returns the next frame for the guest, or nil.
	Next() []byte
	// HasNext reports whether Next would return a frame.
	HasNext() bool
	// Ready receives a value whenever HasNext may have become true.
	Ready() <-chan struct{}
	// CheckSize is asked before a frame from the guest is copied for Deliver.
	// An error from either ends the guest.
	CheckSize(size int) error
	Deliver(frame []byte) error
}

// WASI's error numbers.
const (
	errnoSuccess = 0
	errnoBadf    = 8
	errnoFault   = 21
	errnoInval   = 28
	errnoNotsup  = 58
)

// link gives a runtime the functions that guests import.
func link(ctx context.Context, r wazero.Runtime, sdk bool) error {
	const i32, i64 = api.ValueTypeI32, api.ValueTypeI64
	type types = []api.ValueType
	export := func(b wazero.HostModuleBuilder, name string, f api.GoModuleFunc, params, results types) {
		b.NewFunctionBuilder().WithGoModuleFunction(f, params, results).Export(name)
	}

	meter := r.NewHostModuleBuilder(rewrite.TickModule)
	meter.NewFunctionBuilder().WithGoFunction(api.GoFunc(refuel), types{i64}, types{i64}).Export(rewrite.TickName)

	// A later export replaces wazero's function of the same name.
	wasi := r.NewHostModuleBuilder(wasi_snapshot_preview1.ModuleName)
	wasi_snapshot_preview1.NewFunctionExporter().ExportFunctions(wasi)
	export(wasi, "poll_oneoff", pollOneoff, types{i32, i32, i32, i32}, types{i32})
	export(wasi, "fd_renumber", fdRenumber, types{i32, i32}, types{i32})

	modules := []wazero.HostModuleBuilder{meter, wasi}
	if sdk {
		export(wasi, "fd_fdstat_get", fdstatGet, types{i32, i32}, types{i32})
		export(wasi, "fd_fdstat_set_flags", fdstatSetFlags, types{i32, i32}, types{i32})
		mailbox := r.NewHostModuleBuilder(mailboxModule)
		export(mailbox, "recv", recv, types{i32, i32}, types{i32})
		export(mailbox, "send", send, types{i32, i32}, nil)
		modules = append(modules, mailbox)
	}
	for _, b := range modules {
		if _, err := b.Instantiate(ctx); err != nil {
			return err
		}
	}
	return nil
}

// view returns a part of the guest's memory, or nil if it has no such part.
func (in *Instance) view(offset uint32, size uint64) []byte {
	if end := uint64(offset) + size; end <= uint64(len(in.memory.data)) {
		return in.memory.data[offset:end:end]
	}
	return nil
}

// buffer returns the pointer and size that a mailbox function was given.
func (in *Instance) buffer(stack []uint64) []byte {
	buf := in.view(uint32(stack[0]), uint64(uint32(stack[1])))
	if buf == nil {
		in.halt(&TrapError{Reason: "it passed the host a buffer outside its memory"})
	}
	return buf
}

func recv(ctx context.Context, _ api.Module, stack []uint64) {
	in := instanceOf(ctx)
	in.haltIfDone()
	buf := in.buffer(stack)
	if in.unread == nil {
		in.unread = in.mailbox.Next()
	} else if len(in.unread) > len(buf) {
		stack[0] = uint64(len(in.unread))
		return // peeking at the same frame again is not listening
	}
	in.meter.restart(in.now())
	stack[0] = uint64(len(in.unread))
	if len(in.unread) <= len(buf) {
		copy(buf, in.unread)
		in.unread = nil
	}
}

func send(ctx context.Context, _ api.Module, stack []uint64) {
	in := instanceOf(ctx)
	frame := in.buffer(stack)
	err := in.mailbox.CheckSize(len(frame))
	if err == nil {
		err = in.mailbox.Deliver(append([]byte(nil), frame...))
	}
	if err != nil {
		in.halt(err)
	}
}

// fdRenumber is refused: wazero would grow its table of descriptors to any
// number that the guest names.
func fdRenumber(_ context.Context, _ api.Module, stack []uint64) { stack[0] = errnoNotsup }

// An SDK guest has only the three standard descriptors. The first is its
// doorbell, which Go's runtime polls only if it is said to be non-blocking.

func fdstatGet(ctx context.Context, _ api.Module, stack []uint64) {
	const size, characterDevice, nonblock = 24, 2, 4
	const rights = 1<<1 | 1<<3 | 1<<6 | 1<<27 // read, set flags, write, poll
	fd, stat := uint32(stack[0]), instanceOf(ctx).view(uint32(stack[1]), size)
	switch {
	case fd > 2:
		stack[0] = errnoBadf
	case stat == nil:
		stack[0] = errnoFault
	default:
		clear(stat)
		stat[0] = characterDevice
		if fd == doorbell {
			stat[2] = nonblock
		}
		binary.LittleEndian.PutUint64(stat[8:], rights)
		stack[0] = errnoSuccess
	}
}

func fdstatSetFlags(_ context.Context, _ api.Module, stack []uint64) {
	if uint32(stack[0]) > 2 {
		stack[0] = errnoBadf
	} else {
		stack[0] = errnoSuccess
	}
}
