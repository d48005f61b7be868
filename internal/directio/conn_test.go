package directio_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"

	"github.com/ringfill/ringfill/internal/directio"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func pair(t *testing.T) (client, server net.Conn) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer ln.Close()
	client, err = net.Dial("tcp", ln.Addr().String())
	check(t, err)
	server, err = ln.Accept()
	check(t, err)
	for _, c := range []net.Conn{client, server} {
		t.Cleanup(func() { c.Close() })
		check(t, c.SetDeadline(time.Now().Add(time.Minute)))
	}
	return directio.Wrap(client), directio.Wrap(server)
}

// echo sends back what it reads, through c's own Read and Write.
func echo(c net.Conn) {
	_, _ = io.CopyBuffer(struct{ io.Writer }{c}, struct{ io.Reader }{c}, make([]byte, 4096))
}

func TestRequestsOfAnySizeCrossIntact(t *testing.T) {
	client, server := pair(t)
	go echo(server)
	random := rand.NewChaCha8([32]byte{})
	for i := range 500 {
		request := make([]byte, 1+i*i%20_000)
		_, _ = random.Read(request)
		check(t, directio.Ask(client, request))
		reply := make([]byte, len(request))
		if _, err := io.ReadFull(client, reply); err != nil || !bytes.Equal(reply, request) {
			t.Fatalf("%d bytes came back changed, or with %v", len(request), err)
		}
	}
}

func TestAFullSocketLosesNothing(t *testing.T) {
	client, server := pair(t)
	check(t, client.(interface{ SetWriteBuffer(int) error }).SetWriteBuffer(4096))
	sent := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() {
		defer client.Close()
		for at := 0; at < len(sent); at += 8000 {
			_, _ = client.Write(sent[at:min(at+8000, len(sent))]) // a loss shows below
		}
	}()
	time.Sleep(20 * time.Millisecond)
	if got, err := io.ReadAll(server); err != nil || !bytes.Equal(got, sent) {
		t.Fatalf("%d of %d bytes arrived, with %v", len(got), len(sent), err)
	}
}

func TestAskingAClosedEndFailsAtOnce(t *testing.T) {
	client, server := pair(t)
	server.Close()
	time.Sleep(20 * time.Millisecond) // so that the runtime has seen the signal, and will forget it
	err := directio.Ask(client, []byte("anyone there?"))
	if err == nil {
		_, err = client.Read(make([]byte, 16))
	}
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the read gave %v", err)
	}
}

func TestDeadlineAndCloseEndARead(t *testing.T) {
	client, server := pair(t)
	check(t, client.SetReadDeadline(time.Now().Add(time.Millisecond)))
	if _, err := client.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("past its deadline a read gave %v", err)
	}
	time.AfterFunc(time.Millisecond, func() { server.Close() })
	if _, err := server.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
		t.Errorf("after Close a read gave %v", err)
	}
}
