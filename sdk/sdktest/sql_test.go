//go:build !wasm

package sdktest_test

import (
	"database/sql"
	"path/filepath"
	"testing"

	_ "modernc.org/sqlite"

	"github.com/ringfill/ringfill/sdk"
	"github.com/ringfill/ringfill/sdk/sdktest"
)

func TestSQLReachesTheDatabase(t *testing.T) {
	db, err := sql.Open("sqlite", filepath.Join(t.TempDir(), "test.db"))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	ctx := (&sdktest.Host{SQL: map[string]*sql.DB{"main": db}}).Context(t.Context())
	if _, err := sdk.Exec(ctx, "main", "CREATE TABLE t (id INTEGER PRIMARY KEY, price TEXT, photo BLOB, note TEXT)"); err != nil {
		t.Fatal(err)
	}
	res, err := sdk.Exec(ctx, "main", "INSERT INTO t VALUES (?, ?, ?, ?)", 7, sdk.Decimal("19.90"), []byte{0}, nil)
	if err != nil || res != (sdk.ExecResult{RowsAffected: 1, LastInsertID: 7}) {
		t.Fatalf("got %+v, %v", res, err)
	}
	row, err := sdk.QueryRow(ctx, "main", "SELECT * FROM t WHERE id = ?", 7)
	if got, _ := row.MarshalJSON(); string(got) != `{"id":7,"price":"19.90","photo":"AA==","note":null}` {
		t.Errorf("got %s, %v", got, err)
	}
}
