package sdk

import (
	"fmt"
	"os"
	"runtime"
	"syscall"
	"unsafe"
)

// hostRecv copies the next frame to buf if it fits, and returns its size in
// either case, or 0 if there is none. It never waits.
//
//go:wasmimport ringfill recv
//go:noescape
func hostRecv(buf unsafe.Pointer, size uint32) uint32

//go:wasmimport ringfill send
//go:noescape
func hostSend(frame unsafe.Pointer, size uint32)

// memoryTransport moves frames through the module's own memory.
//
// A blocking import would stop every goroutine, so waiting is left to Go's
// scheduler: the host reports descriptor 0 readable whenever a frame waits,
// and the scheduler polls it, along with its timers, once nothing can run.
type memoryTransport struct {
	doorbell syscall.RawConn
	scratch  [512]byte // takes a small frame in one call
	frame    []byte
	received uint
	// take is the method value of tryRecv, made once.
	take func(fd uintptr) bool
}

const yieldEvery = 32 // frames

func run(l Loader) error {
	if err := syscall.SetNonblock(0, true); err != nil {
		return fmt.Errorf("making descriptor 0 non-blocking: %w", err)
	}
	doorbell, err := os.NewFile(0, "doorbell").SyscallConn()
	if err != nil {
		return err
	}
	t := &memoryTransport{doorbell: doorbell}
	t.take = t.tryRecv
	return converse(l, t)
}

func (t *memoryTransport) Recv() ([]byte, error) {
	// Nothing is preempted here, so while frames keep coming and loads never
	// wait, timers and the collector run only if they are let.
	if t.received++; t.received%yieldEvery == 0 {
		runtime.Gosched()
	}
	t.frame = nil
	if t.tryRecv(0) {
		return t.frame, nil
	}
	err := t.doorbell.Read(t.take)
	return t.frame, err
}

func (t *memoryTransport) tryRecv(uintptr) bool {
	buf := t.scratch[:]
	for {
		size := int(hostRecv(unsafe.Pointer(&buf[0]), uint32(len(buf))))
		switch {
		case size == 0:
			return false
		case size > len(buf):
			buf = make([]byte, size)
		case len(buf) == len(t.scratch):
			t.frame = append([]byte(nil), buf[:size]...)
			return true
		default:
			t.frame = buf[:size]
			return true
		}
	}
}

func (*memoryTransport) Send(frame []byte) error {
	hostSend(unsafe.Pointer(&frame[0]), uint32(len(frame)))
	return nil
}
