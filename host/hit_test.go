//go:build !race

package host_test

import (
	"bytes"
	"net"
	"strings"
	"testing"
)

// The race detector makes sync.Pool drop what it is given, hence the build tag.
func TestHitAllocatesNothing(t *testing.T) {
	n := start(t, tokens+"groups: {g: {loader: {file: .}}}")
	c, err := net.Dial("tcp", strings.TrimPrefix(n.URL(), "http://"))
	check(t, err)
	defer c.Close()
	request := []byte("GET /v1/cache/g/a%20key HTTP/1.1\r\nHost: a\r\nUser-Agent: test\r\nCookie: a=b\r\n" + asReader + "\r\n\r\n")
	buffer := make([]byte, 2<<20)

	for _, size := range []int{1 << 10, 1 << 20} {
		n.do("PUT", "/v1/cache/g/a%20key", strings.Repeat("x", size-1)+"$", asAdmin, "Content-Type: text/plain").is(204, "")
		allocations := testing.AllocsPerRun(200, func() {
			_, err := c.Write(request)
			for got := 0; err == nil && !bytes.HasSuffix(buffer[:got], []byte("$")); {
				var more int
				more, err = c.Read(buffer[got:])
				got += more
			}
			check(t, err)
		})
		if allocations > 0 {
			t.Errorf("a hit of %d bytes allocates %v times", size, allocations)
		}
	}
}
