package sqldb

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringfill/ringfill/internal/dbtest"
)

func TestSQLiteMemoryIsCapped(t *testing.T) {
	db := open(t, dbtest.SQLite(t).DSN, false)
	// Each argument is held until max is called, and the result is small.
	holding := func(values int) string {
		return "SELECT length(max(x''" + strings.Repeat(", zeroblob(2000000) || ?1", values) + ")) >= 0"
	}
	wantRow(t, db, holding(heapValues/4), []any{""}, int64(1))
	_, err := query(t.Context(), db, holding(20*heapValues), "")
	wantError(t, err, "memory is over the limit")
	wantRow(t, db, "SELECT 1", nil, int64(1))
}

func TestSQLiteVirtualTablesCanBeRead(t *testing.T) {
	file := dbtest.SQLite(t)
	file.Exec(t, "PRAGMA journal_mode = wal", "CREATE VIRTUAL TABLE words USING fts5(body)", "INSERT INTO words VALUES ('green tea')",
		"CREATE VIRTUAL TABLE boxes USING rtree(id, lo, hi)", "INSERT INTO boxes VALUES (7, 0, 1)")
	wantRow(t, open(t, file.DSN, false), "SELECT body, id FROM words, boxes WHERE words MATCH ?", []any{"tea"}, "green tea", int64(7))
}

func TestReplacedSQLiteFileIsRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a #1 100%.db")
	publish := func(version string) {
		next := dbtest.SQLite(t)
		next.Exec(t, "CREATE TABLE t AS SELECT '"+version+"' AS v")
		must(t, os.Rename(strings.TrimPrefix(next.DSN, "sqlite:"), path))
	}
	publish("v1")
	db := open(t, "sqlite://"+path, false)
	wantRow(t, db, "SELECT v FROM t", nil, "v1")
	publish("v2")
	wantRow(t, db, "SELECT v FROM t", nil, "v2")

	must(t, os.Remove(path))
	must(t, os.WriteFile(path, []byte("this is some other kind of file"), 0o600))
	_, err := open(t, "sqlite:"+path, false).Probe(t.Context())
	wantError(t, err, "not a database")
}
