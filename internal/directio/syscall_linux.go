//go:build amd64 || arm64

package directio

import (
	"io"
	"syscall"
	"unsafe"
)

// Available says that Read and Write work. They move a few KiB on a
// socket that never blocks, so they skip the scheduler's bookkeeping for system
// calls, which would wake its monitor thread again and again.
const Available = true

// Read returns syscall.EAGAIN if there is nothing to read.
func Read(fd int, p []byte) (int, error) {
	n, _, errno := syscall.RawSyscall6(syscall.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), 0, 0, 0)
	switch {
	case errno != 0:
		return 0, errno
	case n == 0:
		return 0, io.EOF
	}
	return int(n), nil
}

// Write returns how much the socket took. An error shows as none, and
// comes up again when the rest is written in the ordinary way.
func Write(fd int, p []byte) int {
	n, _, errno := syscall.RawSyscall6(syscall.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), syscall.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}
