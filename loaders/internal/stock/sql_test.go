package stock

import (
	"bytes"
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/dbtest"
)

func TestSQLLoader(t *testing.T) {
	for name, engine := range map[string]struct {
		start func(testing.TB) *dbtest.Database
		blob  string
	}{"sqlite": {dbtest.SQLite, "BLOB"}, "postgres": {dbtest.Postgres, "BYTEA"}, "mariadb": {dbtest.MariaDB, "BLOB"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := engine.start(t)
			db.Exec(t, "CREATE TABLE orders (id BIGINT PRIMARY KEY, who TEXT, total DECIMAL(9,2), scan "+engine.blob+")",
				"INSERT INTO orders VALUES (0, 'bo', 1.25, NULL), (1, 'ann', 19.95, 'hi'), (9007199254740993, 'ann', NULL, NULL)")
			testFormats(t, db)
			testStore(t, db)
			testBadStatements(t, db)
			if name != "sqlite" {
				testServerAtStart(t, db)
			}
		})
	}
}

func testFormats(t *testing.T, db *dbtest.Database) {
	row := open(t, SQL{DSN: db.DSN, Query: "SELECT * FROM orders WHERE id = ?", Keys: "SELECT id FROM orders UNION SELECT NULL"})
	wantValue(t, row, "1", `{"id":1,"who":"ann","total":19.95,"scan":"aGk="}`, typeJSON)
	wantValue(t, row, "9007199254740993", `{"id":9007199254740993,"who":"ann","total":null,"scan":null}`, typeJSON)
	wantNotFound(t, row, "2", "abc", "1abc", "1 OR 1=1", "\xff", "99999999999999999999")
	wantKeys(t, row, "0", "1", "9007199254740993")

	rows := open(t, SQL{DSN: db.DSN, Query: "SELECT id FROM orders WHERE who = ? OR who = lower(?) ORDER BY id", Format: "rows"})
	wantValue(t, rows, "ANN", `[{"id":1},{"id":9007199254740993}]`, typeJSON)
	wantNotFound(t, rows, "nobody", "' OR ''='")
	if can := rows.Abilities(); can.Store || can.List {
		t.Errorf("abilities: %+v", can)
	}

	_, err := open(t, SQL{DSN: db.DSN, Query: "SELECT * FROM orders WHERE id = ?", Format: "value"}).Get(t.Context(), "1")
	wantError(t, err, "one column, and this one has 4")
}

func testStore(t *testing.T, db *dbtest.Database) {
	blobs := open(t, SQL{DSN: db.DSN, Format: "value", Query: "SELECT scan FROM orders WHERE id = ?", Store: "UPDATE orders SET scan = $2 WHERE id = $1"})
	wantNotFound(t, blobs, "0") // NULL
	for _, data := range []string{"\x00\xff", `\x41`, "", ""} {
		must(t, blobs.Store(t.Context(), "0", cache.Value{Data: []byte(data)}))
		wantValue(t, blobs, "0", data, typeBytes)
	}
	for _, key := range []string{"404", "abc", "0abc"} {
		if err := blobs.Store(t.Context(), key, cache.Value{Data: []byte("lost")}); err == nil || errors.Is(err, cache.ErrUnknownOutcome) {
			t.Errorf("a write to %s, which has no row: %v", key, err)
		}
	}
	wantValue(t, blobs, "0", "", typeBytes)

	names := open(t, SQL{DSN: db.DSN, Format: "value", Query: "SELECT who FROM orders WHERE id = ?", Store: "INSERT INTO orders (id, who) VALUES (?, ?)"})
	must(t, names.Store(t.Context(), "7", cache.Value{Data: []byte("Zoë")}))
	wantValue(t, names, "7", "Zoë", typeText)
}

func testBadStatements(t *testing.T, db *dbtest.Database) {
	const good = "SELECT * FROM orders WHERE id = ?"
	for want, spec := range map[string]SQL{
		"ordrs":                   {Query: "SELECT * FROM ordrs WHERE id = ?"},
		"without quotes":          {Query: "SELECT * FROM orders WHERE id = '?'"},
		"may only read":           {Query: "DELETE FROM orders WHERE id = ?"},
		"one statement":           {Query: good + "; SELECT 1"},
		"not row, rows or value":  {Query: good, Format: "json"},
		"key and then the value":  {Query: good, Store: "DELETE FROM orders WHERE id = ?"},
		"number them":             {Query: good, Store: "UPDATE orders SET who = ? WHERE id = ?"},
		"sql.keys: it takes no a": {Query: good, Keys: good},
	} {
		spec.DSN = db.DSN
		_, err := tryOpen(t, spec, nil)
		wantError(t, err, want)
	}
}

func testServerAtStart(t *testing.T, db *dbtest.Database) {
	spec := SQL{DSN: strings.Replace(db.DSN, dbtest.Password, "hunter2", 1), Query: "SELECT who FROM orders WHERE id = ?", Format: "value"}
	_, err := tryOpen(t, spec, nil)
	wantError(t, err, "app")

	var logged bytes.Buffer
	log := slog.New(slog.NewTextHandler(&logged, nil))
	spec.DSN = db.AdminDSN
	_, err = tryOpen(t, spec, log)
	must(t, err)

	db.Stop()
	spec.DSN = db.DSN
	b, err := tryOpen(t, spec, log)
	must(t, err)
	_, err = b.Get(t.Context(), "1")
	wantError(t, err, "cannot be reached")
	db.Start(t)
	wantValue(t, b, "1", "ann", typeText)
	if text := logged.String(); !strings.Contains(text, "may open files") || !strings.Contains(text, "is down") || strings.Contains(text, dbtest.Password) {
		t.Errorf("logged:\n%s", text)
	}
}
