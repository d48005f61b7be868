package http1

import (
	"context"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/ringfill/ringfill/internal/testkit"
)

// until waits until n connections are in state.
func (f *fixture) until(n int, state int32) {
	f.t.Helper()
	testkit.Eventually(f.t, "the connections settle", func() bool {
		found := 0
		f.server.each(func(c *conn) {
			if c.state.Load() == state {
				found++
			}
		})
		return found == n
	})
}

func TestLongestIdleConnectionMakesRoom(t *testing.T) {
	eachTransport(t, func(c *Config) { c.MaxConnections = 2 }, func(t *testing.T, f *fixture) {
		first := f.dial().send(get("/1")).expect("/1")
		second := f.dial().send(get("/2")).expect("/2")
		f.until(2, idle)
		first.send(get("/1")).expect("/1")
		f.until(2, idle)

		f.dial().send(get("/3")).expect("/3")
		second.expectLast(ErrCrowded.Error())
		first.send(get("/1")).expect("/1")
	})
}

func TestSilentConnectionsStarveNobody(t *testing.T) {
	eachTransport(t, func(c *Config) { c.MaxConnections = 10 }, func(t *testing.T, f *fixture) {
		for range 200 {
			f.dial()
		}
		f.dial().send(get("/a")).expect("/a")
		if n := f.server.Connections(); n > 10 {
			t.Errorf("%d connections are open", n)
		}
	})
}

func TestNewcomerIsRefusedWhenAllAreAtWork(t *testing.T) {
	eachTransport(t, func(c *Config) { c.MaxConnections = 1 }, func(t *testing.T, f *fixture) {
		busy := f.dial().send(get("/hold"))
		<-f.holding
		// A TLS handshake gets only lastLook, which a loaded machine can miss.
		testkit.Eventually(t, "a newcomer is told why", func() bool {
			c := f.dial()
			_, _ = io.WriteString(c, get("/a"))
			body, _, _ := c.reply()
			return body == ErrCrowded.Error()
		})
		close(f.release)
		busy.expect("/hold")
	})
}

func TestStalledSenderMakesRoom(t *testing.T) {
	adjust := func(c *Config) { c.MaxConnections, c.Limits.Pressed = 1, 100*time.Millisecond }
	eachTransport(t, adjust, func(t *testing.T, f *fixture) {
		stalled := f.dial().send(putHead(10) + "abc")
		f.until(1, waiting)
		testkit.Eventually(t, "a newcomer is served", func() bool {
			c := f.dial()
			_, _ = io.WriteString(c, get("/a"))
			body, _, _ := c.reply()
			return body == "/a"
		})
		stalled.expectLast(ErrCrowded.Error())
	})
}

func TestStallsEnd(t *testing.T) {
	const short = 100 * time.Millisecond
	t.Run("request", func(t *testing.T) {
		eachTransport(t, func(c *Config) { c.Limits.Head, c.Limits.Stall = 20*short, short }, func(t *testing.T, f *fixture) {
			head := f.dial().send("GET / HT")
			f.dial().send(putHead(10) + "abc").expectLast(ErrSlow.Error())
			head.expectLast(ErrSlow.Error())
		})
	})
	t.Run("reply", func(t *testing.T) {
		eachTransport(t, func(c *Config) { c.Limits.Stall = short }, func(t *testing.T, f *fixture) {
			c := f.dial().send(get("/big"))
			_, _ = c.in.Peek(1)
			testkit.Eventually(t, "the reader is dropped", func() bool { return f.server.Connections() == 0 })
			if _, _, err := c.reply(); err == nil {
				t.Error("a reply that was cut off looks whole")
			}
		})
	})
	t.Run("idle", func(t *testing.T) {
		eachTransport(t, func(c *Config) { c.Limits.Idle = short }, func(t *testing.T, f *fixture) {
			f.dial().expectEnd()
		})
	})
}

func TestAnnouncedBodiesCostNothing(t *testing.T) {
	eachTransport(t, nil, func(t *testing.T, f *fixture) {
		for range 20 {
			f.dial().send(putHead(maxEcho) + "a little")
		}
		f.until(20, waiting)
		if held := f.server.Held(); held != 0 {
			t.Errorf("%d bytes are held", held)
		}
	})
}

func TestBodiesInFlightAreBounded(t *testing.T) {
	const size = 1 << 20
	adjust := func(c *Config) { c.Limits.Memory, c.Limits.Pressed, c.Limits.Stall = 2*size, time.Minute, time.Minute }
	eachTransport(t, adjust, func(t *testing.T, f *fixture) {
		body := string(f.big[:size])
		first, second := f.dial().send(putHead(size)+body[:size-1]), f.dial().send(putHead(size)+body[:size-1])
		testkit.Eventually(t, "both bodies are held", func() bool { return f.server.Held() == 2*(size-firstBuffer) })

		f.dial().send(putHead(size) + body[:size/16]).expectLast(ErrNoMemory.Error())
		f.dial().send(putHead(5) + "small").expect("small")
		first.send(body[size-1:]).expect(body)
		second.send(body[size-1:]).expect(body)
	})
}

func TestSlowReadersOfOneValueCountOnce(t *testing.T) {
	eachTransport(t, func(c *Config) { c.Limits.Memory = 2 * bigSize }, func(t *testing.T, f *fixture) {
		var readers []*client
		for range 3 {
			readers = append(readers, f.dial().send(get("/big")))
		}
		testkit.Eventually(t, "all three count as slow", func() bool {
			f.server.ledger.mu.Lock()
			defer f.server.ledger.mu.Unlock()
			return f.server.ledger.readers[&f.big[0]] == 3
		})
		if held := f.server.Held(); held != bigSize {
			t.Errorf("%d bytes are held, want %d", held, bigSize)
		}
		for _, c := range readers {
			c.expect(string(f.big))
		}
	})
}

func TestStalledReadersGoWhenMemoryIsShort(t *testing.T) {
	adjust := func(c *Config) { c.Limits.Memory, c.Limits.Stall = 2*bigSize, time.Hour }
	eachTransport(t, adjust, func(t *testing.T, f *fixture) {
		for range 4 {
			_, _ = f.dial().send(get("/own")).in.Peek(1)
		}
		testkit.Eventually(t, "no more than half the memory is held", func() bool {
			return f.server.Connections() <= 1 && f.server.Held() <= bigSize
		})
	})
}

func TestShutdownAnswersWhatHasBegun(t *testing.T) {
	eachTransport(t, func(c *Config) { c.Limits.Pressed = time.Minute }, func(t *testing.T, f *fixture) {
		quiet := f.dial().send(get("/a")).expect("/a")
		f.until(1, idle)
		half := f.dial().send(putHead(2) + "h")
		f.until(1, waiting)
		busy := f.dial().send(get("/hold"))
		<-f.holding

		stopped := make(chan error)
		go func() { stopped <- f.server.Shutdown(t.Context()) }()
		quiet.expectEnd()
		if c, err := net.Dial("tcp", f.address); err == nil {
			c.Close()
			t.Error("the listener is still open")
		}
		half.send("i").expectLast("hi")
		close(f.release)
		busy.expectLast("/hold")
		check(t, <-stopped)
	})
}

func TestShutdownGivesUpWithItsContext(t *testing.T) {
	eachTransport(t, nil, func(t *testing.T, f *fixture) {
		f.dial().send(get("/hold"))
		<-f.holding
		_, _ = f.dial().send(get("/big")).in.Peek(1)
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if err := f.server.Shutdown(ctx); !errors.Is(err, context.Canceled) || f.server.Connections() != 0 {
			t.Errorf("Shutdown returned %v with %d connections open", err, f.server.Connections())
		}
	})
}
