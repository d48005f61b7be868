package sqldb

import (
	"context"
	"errors"
	"net"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringfill/ringfill/internal/dbtest"
	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/internal/testkit"
)

func (e engine) testCancel(t *testing.T) {
	for write, sql := range map[bool]string{false: "SELECT " + e.sleep, true: "INSERT INTO log SELECT -1, " + e.sleep} {
		db := open(t, single(e.DSN), write)
		wantRow(t, db, "SELECT 1", nil, int64(1))
		ctx, cancel := context.WithCancel(t.Context())
		done := make(chan error)
		go func() {
			_, err := query(ctx, db, sql)
			done <- err
		}()
		sleeping := func(want string) func() bool {
			return func() bool { return e.dialect == sqlite || e.Text(t, e.sleeping) == want }
		}
		testkit.Eventually(t, "the statement holds the connection", func() bool { return db.pool.Stat().AcquiredResources() == 1 })
		testkit.Eventually(t, "the statement runs", sleeping("1"))

		// The pool is full, so this one waits, and is certain not to have run.
		waiting, stop := context.WithTimeout(t.Context(), 50*time.Millisecond)
		if _, err := query(waiting, db, "SELECT 1"); !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, hostcall.ErrUnknownOutcome) {
			t.Errorf("a waiting call: %v", err)
		}
		stop()

		cancel()
		err := <-done
		// Nothing shows whether SQLite had begun the write.
		if !errors.Is(err, context.Canceled) || e.dialect != sqlite && errors.Is(err, hostcall.ErrUnknownOutcome) != write {
			t.Errorf("%s: %v", sql, err)
		}
		testkit.Eventually(t, "the server has stopped the statement", sleeping("0"))
		wantRow(t, db, "SELECT count(*) FROM log WHERE id = -1", nil, int64(0))
	}
}

func (e engine) testProbe(t *testing.T) {
	for dsn, want := range map[string]bool{e.DSN: false, e.AdminDSN: true} {
		if privileged, err := open(t, dsn, false).Probe(t.Context()); err != nil || privileged != want {
			t.Errorf("%s: privileged %v, %v", dsn, privileged, err)
		}
	}
	_, err := open(t, strings.Replace(e.DSN, dbtest.Password, "wrong", 1), false).Probe(t.Context())
	if wantError(t, err, "app"); errors.Is(err, ErrUnreachable) {
		t.Errorf("a wrong password is not an outage: %v", err)
	}
}

// cutter relays to the server of dsn, and returns a DSN that leads through it.
// Once it has passed on the marker, it drops that connection in place of the
// server's answer.
func cutter(t *testing.T, dsn, marker string) string {
	u, err := url.Parse(dsn)
	must(t, err)
	target := u.Host
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	relay := func(to, from net.Conn, pass func(data string) bool) {
		defer to.Close()
		defer from.Close()
		buf := make([]byte, 1<<16)
		for {
			n, err := from.Read(buf)
			if err != nil || !pass(string(buf[:n])) {
				return
			}
			_, _ = to.Write(buf[:n]) // the other direction will notice
		}
	}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", target)
			if err != nil {
				client.Close()
				continue
			}
			var cut atomic.Bool
			go relay(server, client, func(data string) bool { cut.Store(strings.Contains(data, marker)); return true })
			go relay(client, server, func(string) bool { return !cut.Load() })
		}
	}()
	u.Host = listener.Addr().String()
	if u.Scheme == "mysql" {
		u.RawQuery = "tls=false"
	}
	return u.String()
}

func (e engine) testLostAnswer(t *testing.T) {
	marker := map[dialect]string{postgres: "cut here", mysql: "COMMIT"}[e.dialect] // in the message that commits
	db := open(t, cutter(t, e.DSN, marker), true)
	_, err := db.Probe(t.Context()) // the write gets a pooled connection, on which a read would be repeated
	must(t, err)
	if _, err := exec(t.Context(), db, "INSERT INTO log VALUES (-2, ?)", "cut here"); !errors.Is(err, hostcall.ErrUnknownOutcome) {
		t.Errorf("got %v", err)
	}
	wantRow(t, open(t, e.DSN, false), "SELECT count(*) FROM log WHERE id = -2", nil, int64(1))
}

// Each write must be in the table as often as its outcome says.
func (e engine) testRestart(t *testing.T) {
	reader, writer := open(t, e.DSN, false), open(t, e.DSN, true)
	idleReader, idleWriter := open(t, e.DSN, false), open(t, e.DSN, true)
	wantRow(t, idleReader, "SELECT 1", nil, int64(1))
	wantRow(t, idleWriter, "SELECT 1", nil, int64(1))

	var next, reads, writes, failures atomic.Int64
	var outcomes sync.Map
	var load sync.WaitGroup
	running, stop := context.WithCancel(t.Context())
	defer load.Wait()
	defer stop()
	for range 4 {
		load.Go(func() {
			for running.Err() == nil {
				id := next.Add(1)
				_, err := exec(t.Context(), writer, "INSERT INTO log VALUES (?, '')", id)
				if outcomes.Store(id, err); err == nil {
					writes.Add(1)
				}
				if res, err := query(t.Context(), reader, "SELECT v FROM kv WHERE k = ?", 1); err != nil {
					failures.Add(1)
					time.Sleep(10 * time.Millisecond) // leaves the server the time to start
				} else if reads.Add(1); len(res.Rows) != 1 || res.Rows[0][0].Text != "one" {
					t.Errorf("read %+v", res.Rows)
				}
			}
		})
	}
	progress := func(what string, counters ...*atomic.Int64) {
		for _, counter := range counters {
			goal := counter.Load() + 20
			testkit.Eventually(t, what, func() bool { return counter.Load() >= goal })
		}
	}
	progress("calls succeed", &reads, &writes)
	e.Stop()
	progress("calls fail", &failures)
	e.Start(t)
	progress("calls succeed again", &reads, &writes)
	stop()
	load.Wait()

	// Their pooled connections died unnoticed, which must cost them no call.
	wantRow(t, idleReader, "SELECT 1", nil, int64(1))
	res, err := query(t.Context(), idleWriter, "SELECT id FROM log")
	must(t, err)
	stored := make(map[int64]int)
	for _, row := range res.Rows {
		stored[row[0].Int]++
	}
	for id, outcome := range outcomes.Range {
		err, _ := outcome.(error)
		n := stored[id.(int64)]
		if n > 1 || err == nil && n == 0 || err != nil && n == 1 && !errors.Is(err, hostcall.ErrUnknownOutcome) {
			t.Errorf("write %d is stored %d times after: %v", id, n, err)
		}
	}
}
