package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/sync/errgroup"
)

// get returns the body of a 200.
func (s *server) get(path string) ([]byte, error) {
	code, body, err := fasthttp.GetTimeout(nil, "http://"+s.addr+path, time.Minute)
	if err == nil && code != http.StatusOK {
		err = fmt.Errorf("%s answered %d for %s: %.200s", s.name, code, path, body)
	}
	return body, err
}

// fetchAll asks for each key once, over several connections at a time, and
// checks that each value has the size that its key names.
func (s *server) fetchAll(ctx context.Context, keys []string, connections int) error {
	client := &fasthttp.HostClient{Addr: s.addr, MaxConns: connections, ReadTimeout: time.Minute}
	defer client.CloseIdleConnections()
	group, ctx := errgroup.WithContext(ctx)
	for first := range connections {
		group.Go(func() error {
			var req fasthttp.Request
			var res fasthttp.Response
			for i := first; i < len(keys) && ctx.Err() == nil; i += connections {
				req.SetRequestURI("http://" + s.addr + route + keys[i])
				if err := client.Do(&req, &res); err != nil {
					return fmt.Errorf("%s: %w", s.name, err)
				}
				if res.StatusCode() != http.StatusOK || float64(len(res.Body())) != number(keys[i][:7]) {
					return fmt.Errorf("%s answered %d for %s: %.200s", s.name, res.StatusCode(), keys[i], res.Body())
				}
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}

// pipeline sends n requests down one connection without waiting for replies,
// and reads the replies beside that.
func (s *server) pipeline(ctx context.Context, n int, send func(w io.Writer, i int), receive func(*bufio.Reader) error) error {
	conn, err := net.Dial("tcp", s.addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	group, ctx := errgroup.WithContext(ctx)
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	group.Go(func() error {
		w := bufio.NewWriterSize(conn, 64*kib)
		for i := range n {
			send(w, i)
		}
		return w.Flush()
	})
	group.Go(func() error {
		replies := bufio.NewReaderSize(conn, 64*kib)
		for range n {
			if replies.Buffered() == 0 {
				time.Sleep(time.Millisecond) // waking this reader for each reply would take most of the server's time
			}
			if err := receive(replies); err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
		}
		return nil
	})
	return group.Wait()
}

// put writes n values of a size to Ringfill, under the keys from the given one on.
func (s *server) put(ctx context.Context, size, from, n int) error {
	value := make([]byte, size)
	var header fasthttp.ResponseHeader
	return s.pipeline(ctx, n, func(w io.Writer, i int) {
		fmt.Fprintf(w, "PUT %s%s HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\n\r\n%s", route, keyOf(size, from+i), s.addr, size, value)
	}, func(replies *bufio.Reader) error {
		if err := header.Read(replies); err != nil || header.StatusCode() == http.StatusNoContent {
			return err
		}
		return fmt.Errorf("a PUT was answered with %d", header.StatusCode())
	})
}

// set is put for memcached. It counts the values for which that found no room.
func (s *server) set(ctx context.Context, size, from, n int) (refused int, err error) {
	value := make([]byte, size)
	err = s.pipeline(ctx, n, func(w io.Writer, i int) {
		fmt.Fprintf(w, "set %s 0 0 %d\r\n%s\r\n", keyOf(size, from+i), size, value)
	}, func(replies *bufio.Reader) error {
		switch line, err := replies.ReadSlice('\n'); string(line) {
		case "STORED\r\n":
			return nil
		case "SERVER_ERROR out of memory storing object\r\n":
			refused++
			return nil
		default:
			return errors.Join(err, fmt.Errorf("a set was answered with %q", line))
		}
	})
	return refused, err
}

// items returns how many entries memcached holds.
func (s *server) items(ctx context.Context) (n float64, err error) {
	err = s.pipeline(ctx, 1, func(w io.Writer, _ int) { fmt.Fprint(w, "stats\r\n") }, func(replies *bufio.Reader) error {
		for {
			line, err := replies.ReadString('\n')
			if n += numberAfter("curr_items", line); err != nil || line == "END\r\n" {
				return err
			}
		}
	})
	return n, err
}
