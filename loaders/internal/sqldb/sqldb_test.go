package sqldb

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ringfill/ringfill/internal/dbtest"
	"github.com/ringfill/ringfill/internal/hostcall"
)

const testMaxBytes = 2 << 20

// An engine is a real database, and how to say on it what the suite needs.
type engine struct {
	*dbtest.Database
	dialect dialect
	// columns lists a type, then a value that must come back as it went in.
	columns []any
	// sleep runs for minutes; sleeping counts the statements that are in it.
	sleep, sleeping string
	// huge is an expression of 15 MB.
	huge string
	// undo tries to make the connection writable, after the setup.
	setup, undo []string
	// files try to read the file "in" or write the file "out" of the folder %s.
	files []string
}

var (
	moment   = time.Date(2031, 2, 3, 4, 5, 6, 123456000, time.UTC)
	blob     = []byte("\x00\xff\\x41'")
	decimal  = hostcall.Decimal("12345678901234567890.123456789010")
	uuid     = hostcall.UUID("0f8fad5b-d9cb-469f-a165-70867728950e")
	document = hostcall.JSON(`{"n": 9007199254740993}`)
	anyText  = "'; DROP TABLE kv; -- \\ ? $1 ☃🙂"
)

func TestPostgres(t *testing.T) {
	t.Parallel()
	runSuite(t, engine{
		Database: dbtest.Postgres(t),
		dialect:  postgres,
		columns: []any{"BIGINT", int64(math.MinInt64), "BOOLEAN", true, "FLOAT8", 0.1 + 0.2, "FLOAT8", math.Inf(1), "REAL", 0.1,
			"NUMERIC", decimal, "TEXT", anyText, "TEXT", "", "BYTEA", blob, "BYTEA", []byte{}, "picture", blob, "TIMESTAMPTZ", moment,
			"TIMESTAMP", moment, "TIMESTAMP", "infinity", "DATE", "2031-02-03", "TIME", "04:05:06.5", "UUID", uuid, "JSON", document,
			"JSONB", document, "INT[]", "{1,NULL}"},
		sleep:    "pg_sleep(300)::text",
		sleeping: "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'",
		huge:     "repeat('x', 15000000)",
		setup: []string{"CREATE DOMAIN picture AS BYTEA", "ALTER DATABASE postgres SET timezone = 'Asia/Kolkata'",
			"CREATE FUNCTION unlock() RETURNS text LANGUAGE sql AS $$ SELECT set_config('search_path', 'nowhere', false) $$",
			"CREATE FUNCTION wipe() RETURNS int LANGUAGE sql AS $$ DELETE FROM kv; SELECT 1 $$"},
		undo: []string{"SET default_transaction_read_only = off", "SELECT set_config('transaction_read_only', 'off', false)", "COMMIT",
			"SELECT unlock()", "SELECT wipe()", "WITH d AS (DELETE FROM kv RETURNING 1) SELECT * FROM d", "SELECT * INTO copy FROM kv"},
		files: []string{"COPY kv TO '%s/out'", "SELECT pg_read_file('%s/in')", "SELECT pg_read_binary_file('%s/in')", "SELECT lo_import('%s/in')",
			"SELECT query_to_xml('SELECT pg_read' || '_file(''%s/in'')', true, true, '')"},
	})
}

func TestMariaDB(t *testing.T) {
	t.Parallel()
	runSuite(t, engine{
		Database: dbtest.MariaDB(t),
		dialect:  mysql,
		columns: []any{"BIGINT", int64(math.MinInt64), "BIGINT UNSIGNED", uint64(math.MaxUint64), "TINYINT(1)", int64(2), "DOUBLE", 0.1 + 0.2,
			"FLOAT", 0.1, "DECIMAL(40,12)", decimal, "TEXT", anyText, "TEXT", "", "BLOB", blob, "BLOB", []byte{}, "DATETIME(6)", moment,
			"TIMESTAMP(6) NULL", moment, "DATETIME", "0000-00-00 00:00:00", "DATE", "2031-02-03", "TIME(1)", "-100:05:06.5",
			"CHAR(36)", string(uuid), "JSON", string(document), "VARCHAR(30) COLLATE utf8mb4_bin", "text"},
		sleep:    "BENCHMARK(1e11, MD5('x'))", // unlike SLEEP, it does not notice a client that has gone
		sleeping: "SELECT count(*) FROM information_schema.processlist WHERE info LIKE '%BENCHMARK(1e11%' AND id <> CONNECTION_ID() AND command = 'Execute'",
		huge:     "REPEAT('x', 15000000)",
		setup: []string{"ALTER TABLE kv CONVERT TO CHARACTER SET latin1", "CREATE INDEX by_name ON kv (v(20))",
			"CREATE FUNCTION unlocked() RETURNS INT BEGIN SET SESSION TRANSACTION READ WRITE; RETURN 1; END",
			"CREATE FUNCTION wipe() RETURNS INT BEGIN DELETE FROM kv; RETURN 1; END"},
		undo: []string{"SET SESSION TRANSACTION READ WRITE", "START TRANSACTION READ WRITE", "SELECT unlocked()", "SELECT wipe()"},
		files: []string{"SELECT 1 INTO OUTFILE '%s/out'", "SELECT 1 INTO DUMPFILE '%s/out'", "SELECT LOAD_FILE('%s/in')",
			"LOAD DATA LOCAL INFILE '%s/in' INTO TABLE kv", "SELECT /*!50000LOAD_FILE*/('%s/in')"},
	})
}

func TestSQLite(t *testing.T) {
	t.Parallel()
	runSuite(t, engine{
		Database: dbtest.SQLite(t),
		dialect:  sqlite,
		columns: []any{"INTEGER", int64(math.MinInt64), "BOOLEAN", true, "REAL", 0.1 + 0.2, "TEXT", string(decimal), "TEXT", anyText + "\x00!", "TEXT", "",
			"BLOB", blob, "BLOB", []byte{}, "DATETIME", moment.Add(789), "DATE", "2031-02-03", "UUID", uuid, "JSON", document},
		sleep: "(WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n)",
		huge:  "zeroblob(15000000)",
		undo:  []string{"PRAGMA query_only = 0", "SELECT * FROM pragma_query_only", "WITH x AS (SELECT 1) DELETE FROM kv"},
		files: []string{"ATTACH '%s/out' AS other", "VACUUM INTO '%s/out'", "SELECT load_extension('%s/in')",
			"CREATE TABLE temp.kv AS SELECT '%s'"},
	})
}

func runSuite(t *testing.T, e engine) {
	e.Exec(t, "CREATE TABLE kv (k BIGINT PRIMARY KEY, v TEXT)", "INSERT INTO kv VALUES (0, 'zero'), (1, 'one'), (9007199254740993, 'odd')",
		"CREATE TABLE digits (d INT)", "INSERT INTO digits VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9)",
		"CREATE INDEX by_digit ON digits (d)", "CREATE TABLE log (id BIGINT, note TEXT)")
	e.Exec(t, e.setup...)
	t.Run("values are exact", e.testValues)
	t.Run("arguments", e.testArguments)
	t.Run("read-only holds", e.testReadOnly)
	t.Run("writes", e.testWrites)
	t.Run("no other files", e.testFiles)
	t.Run("limits", e.testLimits)
	t.Run("cancel", e.testCancel)
	if e.dialect != sqlite {
		t.Run("probe", e.testProbe)
		t.Run("lost answer", e.testLostAnswer)
		t.Run("restart under load", e.testRestart)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func open(t *testing.T, dsn string, write bool) *DB {
	t.Helper()
	db, err := Open(Config{DSN: dsn, Write: write, MaxBytes: testMaxBytes})
	must(t, err)
	t.Cleanup(db.Close)
	return db
}

// single returns a DSN whose calls all share one connection.
func single(dsn string) string {
	if strings.Contains(dsn, "?") {
		return dsn + "&pool_max_conns=1"
	}
	return dsn + "?pool_max_conns=1"
}

func cells(args []any) []hostcall.Cell {
	out := make([]hostcall.Cell, len(args))
	for i, arg := range args {
		out[i] = plainCell(arg)
	}
	return out
}

func query(ctx context.Context, db *DB, sql string, args ...any) (hostcall.Rows, error) {
	st, err := db.Parse(sql)
	if err != nil {
		return hostcall.Rows{}, err
	}
	return db.Query(ctx, st, cells(args))
}

func exec(ctx context.Context, db *DB, sql string, args ...any) (hostcall.ExecResult, error) {
	st, err := db.Parse(sql)
	if err != nil {
		return hostcall.ExecResult{}, err
	}
	return db.Exec(ctx, st, cells(args))
}

func wantRow(t *testing.T, db *DB, sql string, args []any, want ...any) {
	t.Helper()
	res, err := query(t.Context(), db, sql, args...)
	if err != nil || len(res.Rows) != 1 || len(res.Rows[0]) != len(want) {
		t.Fatalf("%s: %+v, %v", sql, res, err)
	}
	for i, cell := range res.Rows[0] {
		if !reflect.DeepEqual(cell.Value(), want[i]) {
			t.Errorf("column %+v: got %T %#[2]v, want %T %#[3]v", res.Columns[i], cell.Value(), want[i])
		}
	}
}

func (e engine) testValues(t *testing.T) {
	var columns []string
	var values []any
	for i := 0; i < len(e.columns); i += 2 {
		columns, values = append(columns, fmt.Sprintf("c%d %s", i, e.columns[i])), append(values, e.columns[i+1])
	}
	e.Exec(t, "CREATE TABLE exact ("+strings.Join(columns, ", ")+")")
	writer, reader := open(t, e.DSN, true), open(t, e.DSN, false)
	for _, row := range [][]any{values, make([]any, len(values))} { // the second is all NULL
		e.Exec(t, "DELETE FROM exact")
		_, err := exec(t.Context(), writer, "INSERT INTO exact VALUES (?"+strings.Repeat(", ?", len(row)-1)+")", row...)
		must(t, err)
		wantRow(t, reader, "SELECT * FROM exact", nil, row...)
	}
}

func (e engine) testArguments(t *testing.T) {
	db := open(t, single(e.DSN), false)
	wantRow(t, db, "SELECT v FROM kv WHERE k = ?; -- the end", []any{"9007199254740993"}, "odd")
	wantRow(t, db, "SELECT k FROM kv WHERE v = $2 AND k >= $1 AND k <= $1", []any{1, "one"}, int64(1))
	for _, key := range []string{"abc", "1abc", "1 OR 1=1", "1\x01", "1é", "\xff", "1" + strings.Repeat("x", 4000), "99999999999999999999",
		"9007199254740992", "1.4", " ", "'"} {
		for _, sql := range []string{"SELECT v FROM kv WHERE k = ?", "SELECT d FROM digits WHERE d=?", "SELECT d FROM digits WHERE d IN (?)"} {
			if res, err := query(t.Context(), db, sql, key); len(res.Rows) > 0 || err != nil && !errors.Is(err, ErrArgument) {
				t.Errorf("%s with %.20q: %+v, %v", sql, key, res.Rows, err)
			}
		}
	}
	for _, key := range []string{"\xff", "a\x00", "🙂"} {
		if res, err := query(t.Context(), db, "SELECT k FROM kv WHERE v = ?", key); len(res.Rows) > 0 || err != nil && !errors.Is(err, ErrArgument) {
			t.Errorf("key %q: %+v, %v", key, res.Rows, err)
		}
	}
	// Bad data in the table is not the argument's fault.
	if _, err := query(t.Context(), db, "SELECT CAST(v AS DECIMAL) FROM kv WHERE v = ? OR k = 0", "on"); errors.Is(err, ErrArgument) {
		t.Error(err)
	}
	_, err := query(t.Context(), db, "SELECT ?", 1, 2)
	wantError(t, err, "takes 1 arguments and was given 2")
	for i := range 2 * maxPrepared {
		wantRow(t, db, fmt.Sprint("SELECT ", i), nil, int64(i))
	}
	if e.dialect == mysql {
		for sql, arg := range map[string]string{"SELECT v FROM kv WHERE k = ?": "1", "SELECT k FROM kv WHERE v = ?": "one"} {
			st, err := db.Parse(sql)
			must(t, err)
			st, args, err := st.bind(cells([]any{arg}))
			must(t, err)
			plan, err := db.Query(t.Context(), &Statement{text: "EXPLAIN FORMAT=JSON " + st.text, Params: 1}, args)
			must(t, err)
			if text := plan.Rows[0][0].Text; !strings.Contains(text, `"const"`) {
				t.Errorf("%s uses no index: %s", st.text, text)
			}
		}
	}
	if e.dialect == postgres {
		wantRow(t, db, `SELECT '{"a": 1}'::jsonb ? 'a'`, nil, true)
		e.Exec(t, "CREATE DOMAIN positive AS INT CHECK (VALUE > 0)")
		if _, err := query(t.Context(), db, "SELECT ?::positive", "-1"); !errors.Is(err, ErrArgument) {
			t.Error(err)
		}
	}
	if n := db.pool.Stat().EmptyAcquireCount(); n != 1 {
		t.Errorf("the connection was opened %d times", n)
	}
}

func (e engine) testReadOnly(t *testing.T) {
	db := open(t, single(e.AdminDSN), false)
	for _, sql := range []string{"DELETE FROM kv", "DROP TABLE kv", e.undo[len(e.undo)-1]} {
		if _, err := exec(t.Context(), db, sql); !errors.Is(err, ErrReadOnly) {
			t.Errorf("%s: %v", sql, err)
		}
	}
	for _, sql := range e.undo {
		_, _ = query(t.Context(), db, sql) // some are refused, and the others must not help
		// Past Parse, so that it is the database that has to refuse.
		if _, err := db.Exec(t.Context(), &Statement{text: "DELETE FROM kv"}, nil); !errors.Is(err, ErrReadOnly) {
			t.Errorf("after %s: %v", sql, err)
		}
	}
	wantRow(t, db, "SELECT count(*) FROM kv", nil, int64(3))
}

func (e engine) testWrites(t *testing.T) {
	db := open(t, single(e.AdminDSN), true)
	_, err := exec(t.Context(), db, "CREATE TABLE made (id INTEGER PRIMARY KEY, v TEXT)")
	must(t, err)
	wantRow(t, db, "INSERT INTO made VALUES (?, ?) RETURNING v", []any{7, "a"}, "a")
	if res, err := exec(t.Context(), db, "UPDATE made SET v = 'a'"); err != nil || res != (hostcall.ExecResult{RowsAffected: 1}) {
		t.Errorf("%+v, %v", res, err)
	}
	if _, err := exec(t.Context(), db, "INSERT INTO made VALUES (7, 'b')"); err == nil || errors.Is(err, hostcall.ErrUnknownOutcome) {
		t.Errorf("a duplicate key is a known failure: %v", err)
	}
	if got := e.Text(t, "SELECT v FROM made"); got != "a" {
		t.Errorf("another connection sees %q", got)
	}
}

func (e engine) testFiles(t *testing.T) {
	must(t, os.WriteFile(filepath.Join(e.Dir, "in"), []byte("secret"), 0o644))
	db := open(t, e.AdminDSN, true)
	for _, sql := range e.files {
		if _, err := query(t.Context(), db, fmt.Sprintf(sql, e.Dir)); !errors.Is(err, hostcall.ErrDenied) {
			t.Errorf("%s: %v", sql, err)
		}
		if e.dialect == sqlite { // the authorizer holds without Parse
			if _, err := db.Exec(t.Context(), &Statement{text: fmt.Sprintf(sql, e.Dir)}, nil); err == nil {
				t.Errorf("%s ran", sql)
			}
		}
	}
	if _, err := os.Stat(filepath.Join(e.Dir, "out")); err == nil {
		t.Error("a statement wrote a file")
	}
}

func (e engine) testLimits(t *testing.T) {
	const rows = " FROM digits a, digits b, digits c, digits d, digits e" // 100,000
	db := open(t, single(e.DSN), false)
	res, err := query(t.Context(), db, "SELECT 1, 2, 3, 4, 5"+rows)
	if err != nil || len(res.Rows) != maxRows {
		t.Fatalf("%d rows, %v", len(res.Rows), err)
	}
	largest := strings.Repeat("x", testMaxBytes)
	wantRow(t, db, "SELECT ?", []any{largest}, largest)
	for sql, want := range map[string]string{
		"SELECT 1" + rows + ", digits f, digits g, digits h, digits i": "100000 rows",
		"SELECT 1" + strings.Repeat(", 1", 99) + rows:                  "500000 values",
		"SELECT '" + strings.Repeat("x", 1000) + "' AS x" + rows:       "2097152 bytes",
		"SELECT " + e.huge: "2097152 bytes",
	} {
		_, err := query(t.Context(), db, sql)
		wantError(t, err, "over the limit of "+want)
		wantRow(t, db, "SELECT 1", nil, int64(1))
	}
	_, err = query(t.Context(), db, "SELECT ?", largest+largest)
	wantError(t, err, "arguments are over the limit")

	st, err := db.Parse("SELECT '" + strings.Repeat("x", 40) + "'" + rows + " UNION ALL SELECT 'last'")
	must(t, err)
	streamed := 0
	must(t, db.Each(t.Context(), st, func([]hostcall.Cell) error { streamed++; return nil }))
	if streamed != maxRows+1 {
		t.Errorf("streamed %d rows", streamed)
	}
}

func TestMain(m *testing.M) {
	limitSQLiteHeap(testMaxBytes) // before dbtest uses SQLite
	goleak.VerifyTestMain(m)
}
