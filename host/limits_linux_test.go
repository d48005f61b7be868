package host_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ringfill/ringfill/internal/testkit"
)

// A process is the built program, serving a folder as the group g.
type process struct {
	*node
	address string
	pid     int
}

// startProcess caps the program's descriptors, and its memory at 2 GiB.
func startProcess(t *testing.T, descriptors int, settings string) *process {
	p := &process{node: prepare(t), address: testkit.FreeAddr(t)}
	p.url = "http://" + p.address
	p.write("values/k", "small")
	path := p.configure("listen: " + p.address + "\ngroups: {g: {" + settings + "loader: {file: values}}}")
	script := fmt.Sprintf(`ulimit -n %d && ulimit -d %d && exec "$0" serve -c "$1"`, descriptors, 2<<20)
	cmd := exec.Command("sh", "-c", script, testkit.Binary(t), path)
	cmd.Stderr = p.log
	check(t, cmd.Start())
	t.Cleanup(func() {
		p.client.CloseIdleConnections()
		_ = cmd.Process.Signal(syscall.SIGTERM)
		if err := cmd.Wait(); err != nil || t.Failed() {
			t.Errorf("the program ended with %v:\n%.4000s", err, p.log)
		}
	})
	p.pid = cmd.Process.Pid
	p.awaitValue("/v1/cache/g/k", "small")
	return p
}

// open connects and sends what the program will take of request.
func (p *process) open(request string) net.Conn {
	c, err := net.Dial("tcp", p.address)
	check(p.t, err)
	p.t.Cleanup(func() { c.Close() })
	check(p.t, c.SetDeadline(time.Now().Add(time.Minute)))
	_, _ = io.WriteString(c, request)
	return c
}

// servesWithin checks that a newcomer gets a hit, and that resident memory has
// never passed the limit.
func (p *process) servesWithin(mebibytes int) {
	p.t.Helper()
	p.client.CloseIdleConnections()
	p.get("/v1/cache/g/k").is(200, "small")
	peak := regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(readFile(p.t, fmt.Sprintf("/proc/%d/status", p.pid)))
	kibibytes, err := strconv.Atoi(peak[1])
	check(p.t, err)
	if p.t.Logf("peak resident memory: %d MiB", kibibytes>>10); kibibytes>>10 > mebibytes {
		p.t.Errorf("that is more than %d MiB", mebibytes)
	}
}

func TestTenThousandIdleConnections(t *testing.T) {
	var limit syscall.Rlimit
	if check(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit)); limit.Cur < 13000 {
		t.Skipf("needs 13,000 descriptors, and has %d", limit.Cur)
	}
	p := startProcess(t, 13000, "")
	for i := range 10000 {
		p.open([]string{"", "GET /v1/cache/g/k HTTP/1.1\r\nHost: a\r\n\r\n"}[i%2])
	}
	p.servesWithin(200)
	if open := p.report().Connections; open < 10000 {
		t.Errorf("only %d connections are still open", open)
	}
}

func TestMoreConnectionsThanDescriptors(t *testing.T) {
	t.Parallel()
	p := startProcess(t, 256, "")
	p.client.CloseIdleConnections()
	first := p.open("")
	for i := range 700 {
		p.open([]string{"", "GET /v1/cache/g/k HTTP/1.1\r\nHo"}[i%2])
	}
	p.servesWithin(100)
	p.write("values/new", "a file can still be opened")
	p.get("/v1/cache/g/new").is(200, "a file can still be opened")
	refusal, _ := io.ReadAll(first)
	contains(t, string(refusal), "HTTP/1.1 503", "Retry-After: 1", "too-many-connections")
	contains(t, p.log.String(), "ulimit -n")
}

func TestRequestsFarOverTheLimits(t *testing.T) {
	t.Parallel()
	p := startProcess(t, 256, "")
	huge := strings.Repeat("x", 64<<20)
	for _, tc := range []struct{ head, want string }{
		{"GET /v1/cache/g/", "414"},
		{"GET / HTTP/1.1\r\nHost: a\r\nCookie: ", "431"},
		{"PUT /v1/cache/g/k HTTP/1.1\r\nHost: a\r\nContent-Length: 99999999999\r\n\r\n", "413"},
		{"PUT /v1/cache/g/k HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\nffffffffff\r\n", "413"},
		{"POST /v1/batch/g HTTP/1.1\r\nHost: a\r\nContent-Length: 67108864\r\n\r\n", "413"},
	} {
		c := p.open(tc.head)
		_, _ = io.WriteString(c, huge)
		line, _ := bufio.NewReader(c).ReadString('\n')
		contains(t, line, tc.want)
		c.Close()
	}
	p.do("POST", "/v1/batch/g", `{"keys":[`+strings.Repeat(`"",`, 2<<20)+`""]}`).fails(413, "too-many-keys", "")
	p.servesWithin(200)
	p.do("PUT", "/v1/cache/g/largest", huge[:16<<20]).is(204, "")
}

func TestSlowSendersPinBoundedMemory(t *testing.T) {
	t.Parallel()
	p := startProcess(t, 1024, "")
	for range 500 {
		p.open("GET /v1/cache/g/k HTTP/1.1\r\n" + strings.Repeat("A: b\r\n", 150) + "C: " + strings.Repeat("c", 30000))
	}
	// Each of these makes the program set 16 MiB aside: a gibibyte in all.
	stalled := "PUT /v1/cache/g/k HTTP/1.1\r\nHost: a\r\nContent-Length: 16777216\r\n\r\n" + strings.Repeat("x", 4<<20+1)
	for range 64 {
		p.open(stalled)
	}
	p.servesWithin(600)
	p.do("PUT", "/v1/cache/g/other", "small writes go on").is(204, "")
	testkit.Eventually(t, "the stalled give way to a large write", func() bool {
		return p.do("PUT", "/v1/cache/g/other", stalled).status == http.StatusNoContent
	})
}

func TestSlowReaderOfAnEvictedValueGetsItsBytes(t *testing.T) {
	t.Parallel()
	p := startProcess(t, 1024, "memory: 32MiB, ")
	value := func(i int) string { return strings.Repeat(fmt.Sprintf("%07d\n", i), 1<<20) }
	p.do("PUT", "/v1/cache/g/big", value(0)).is(204, "")
	var readers []*bufio.Reader
	for range 100 {
		reader := bufio.NewReader(p.open("GET /v1/cache/g/big HTTP/1.1\r\nHost: a\r\n\r\n"))
		_, err := reader.Peek(1)
		check(t, err)
		readers = append(readers, reader)
	}
	for i := range 8 {
		p.do("PUT", fmt.Sprint("/v1/cache/g/", i), value(i+1)).is(204, "")
	}
	p.get("/v1/cache/g/big").fails(404, "no-such-key", "")
	p.servesWithin(250)

	response, err := http.ReadResponse(readers[0], nil)
	check(t, err)
	defer response.Body.Close()
	if got, err := io.ReadAll(response.Body); err != nil || !bytes.Equal(got, []byte(value(0))) {
		t.Errorf("the slow reader got %d bytes, %v, ending in %q", len(got), err, got[max(len(got)-8, 0):])
	}
}
