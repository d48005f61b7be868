// Package testkit holds what the tests of several packages share: outside
// tools, built programs, ports and certificates.
package testkit

import (
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"testing"
	"time"
)

// Need returns the path of an outside tool, looking on PATH and then in the
// folders that the alsoIn globs match. Without the tool it skips the test, or
// fails it when RINGFILL_TEST_REQUIRE_TOOLS is 1.
func Need(t testing.TB, tool string, alsoIn ...string) string {
	t.Helper()
	if path, err := exec.LookPath(tool); err == nil {
		return path
	}
	for _, glob := range alsoIn {
		matches, _ := filepath.Glob(glob)
		for _, match := range slices.Backward(matches) {
			if filepath.Base(match) != tool {
				match = filepath.Join(match, tool)
			}
			if path, err := exec.LookPath(match); err == nil {
				return path
			}
		}
	}
	Missing(t, tool)
	return ""
}

// Missing skips the test for want of what, or fails it when
// RINGFILL_TEST_REQUIRE_TOOLS is 1.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("RINGFILL_TEST_REQUIRE_TOOLS") == "1" {
		t.Fatalf("%s is not installed, and RINGFILL_TEST_REQUIRE_TOOLS=1 forbids skipping", what)
	}
	t.Skipf("%s is not installed", what)
}

// Root returns the repository's root folder.
func Root(t testing.TB) string {
	t.Helper()
	if _, file, _, ok := runtime.Caller(0); ok && filepath.IsAbs(file) {
		return filepath.Dir(filepath.Dir(filepath.Dir(file)))
	}
	// Built with -trimpath: go test starts in the package's own folder.
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "internal", "testkit")); err == nil {
			return dir
		}
	}
	t.Fatal("the test does not run inside the repository")
	return ""
}

// Eventually waits until cond holds. Its limit of a minute is there to end a
// broken test, not to time a working one.
func Eventually(t testing.TB, what string, cond func() bool) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for pause := time.Millisecond; !cond(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}

// FreeAddr returns a loopback address that stays this test's own until it
// ends, even while nothing listens there. The port lies below the range that
// the kernel hands out, and a lock on a twin port keeps other tests off it.
func FreeAddr(t testing.TB) string {
	t.Helper()
	const first, count = 12000, 8000
	addr := func(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }
	for range 1000 {
		port := first + rand.IntN(count)
		lock, err := net.Listen("tcp", addr(port+count))
		if err != nil {
			continue
		}
		if !bindable(addr(port)) {
			lock.Close()
			continue
		}
		t.Cleanup(func() { lock.Close() })
		return addr(port)
	}
	t.Fatal("no free port on loopback")
	return ""
}

// bindable tries addr for UDP, which gossip needs too, and makes sure that
// nothing listens on it for TCP. It binds no TCP socket: a child that another
// test forks meanwhile would hold the port until its exec.
func bindable(addr string) bool {
	if conn, err := net.DialTimeout("tcp", addr, time.Second); err == nil {
		conn.Close()
		return false
	}
	packets, err := net.ListenPacket("udp", addr)
	return err == nil && packets.Close() == nil
}
