package store

import (
	"os"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// inCore asks the kernel how much of the arena is resident.
func inCore(t *testing.T, a *arena) (sum int64) {
	for _, g := range *a.regions.Load() {
		if g == nil {
			continue
		}
		pages := make([]byte, len(g.mem)/os.Getpagesize())
		_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&g.mem[0])), uintptr(len(g.mem)), uintptr(unsafe.Pointer(&pages[0])))
		if errno != 0 {
			t.Fatal(errno)
		}
		for _, page := range pages {
			sum += int64(page&1) * int64(os.Getpagesize())
		}
	}
	return sum
}

func TestResidentMemoryIsWhatIsCounted(t *testing.T) {
	s := open(t, Config{Budget: 32 << 20})
	check := func(when string) {
		if resident, counted := inCore(t, s.arena), s.Stats().Bytes; resident > counted+int64(s.arena.spareBytes)+2*pageSize {
			t.Errorf("%s: %d bytes are resident and %d counted", when, resident, counted)
		}
	}
	fill(t, s, 0, 10_000, 500)
	fill(t, s, 10_000, 10_100, 70_000)
	check("filled")
	s.Sweep(func(m Meta) bool { return m.ETag%10 != 0 }) // leaves survivors on every page
	check("thinned out")
	fill(t, s, 20_000, 20_020, 120_000)
	fill(t, s, 20_000, 20_020, 66_000)
	check("with blocks reused for shorter values")
}
