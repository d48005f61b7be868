package grants

import (
	"bytes"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/ringfill/ringfill/internal/dbtest"
	"github.com/ringfill/ringfill/internal/hostcall"
)

func TestSQLDenialsNameTheGrant(t *testing.T) {
	db := dbtest.SQLite(t)
	db.Exec(t, "CREATE TABLE t (n INTEGER)")
	var outcomes []string
	h := newHost(t, Config{
		SQL:    map[string]SQL{"main": {DSN: db.DSN}, "rw": {DSN: db.DSN, Write: true}},
		OnCall: func(c Call) { outcomes = append(outcomes, c.Outcome) },
	})
	one := []hostcall.Cell{{Kind: hostcall.KindInt, Int: 1}}

	_, err := h.Query(t.Context(), "other", "SELECT 1", nil)
	wantDenied(t, err, "allow: {sql: {other: DSN}}")
	_, err = h.Exec(t.Context(), "main", "INSERT INTO t VALUES (?)", one)
	wantDenied(t, err, "allow: {sql: {main: {dsn: DSN, write: true}}}")
	_, err = h.Exec(t.Context(), "rw", "ATTACH 'other.db' AS other", nil)
	wantDenied(t, err, "no grant allows")

	if _, err := h.Exec(t.Context(), "rw", "INSERT INTO t VALUES (?), (2)", one); err != nil {
		t.Error(err)
	}
	if _, err := h.Query(t.Context(), "main", "SELECT * FROM t WHERE n = ?", one); err != nil {
		t.Error(err)
	}
	if got := strings.Join(outcomes, "|"); got != "|||2 rows affected|1 row" || h.Denied() != 3 {
		t.Errorf("outcomes %q, %d denials", got, h.Denied())
	}
}

func TestSilentDatabaseDoesNotStopTheStart(t *testing.T) {
	t.Parallel()
	silent, err := net.Listen("tcp", "127.0.0.1:0") // it accepts nobody
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	h := newHost(t, Config{SQL: map[string]SQL{
		"a": {DSN: "postgres://app:hunter2@" + silent.Addr().String() + "/shop"},
		"b": {DSN: "mysql://app:hunter2@" + silent.Addr().String() + "/shop"},
	}})
	var logged bytes.Buffer
	err = h.Probe(t.Context(), slog.New(slog.NewTextHandler(&logged, nil)))
	if text := logged.String(); err != nil || strings.Count(text, "is down") != 2 || strings.Contains(text, "hunter2") {
		t.Errorf("error %v, logged:\n%s", err, text)
	}
}
