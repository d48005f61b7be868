package sqldb

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/ringfill/ringfill/internal/hostcall"
)

func TestPlaceholdersAreRewritten(t *testing.T) {
	for _, tc := range []struct {
		d         dialect
		sql, want string
		params    int
	}{
		{postgres, `SELECT '?', "?", $$?$$, $a$ $$ ? $a$, ? /* /* ? */ ? */ LIMIT?; -- ?`, `SELECT '?', "?", $$?$$, $a$ $$ ? $a$, $1 /* /* ? */ ? */ LIMIT $2`, 2},
		{postgres, `SELECT '\', E'\'?', ?`, `SELECT '\', E'\'?', $1`, 1},
		{postgres, "SELECT e'a'\n'\\'?', a$1", `SELECT e'a' '\'?', a$1`, 0},
		{postgres, `SELECT doc ? 'k' FROM t WHERE id = $1`, `SELECT doc ? 'k' FROM t WHERE id = $1`, 1},
		{mysql, "SELECT 'it\\'s; ?', `?`, 1--? # ?", "SELECT 'it\\'s; ?', `?`, 1-- ? # ?", 1},
		{mysql, "UPDATE t SET v = $2 WHERE k = $1 OR j = $1", "UPDATE t SET v = ? WHERE k = ? OR j = ?", 2},
		{sqlite, "SELECT [?;], '$a', ?2, $1;;", "SELECT [?;], '$a', ?2 , ?1", 2},
	} {
		st, err := parse(tc.d, true, tc.sql)
		if err != nil {
			t.Errorf("%s: %v", tc.sql, err)
		} else if got := strings.Join(strings.Fields(st.text), " "); got != tc.want || st.Params != tc.params {
			t.Errorf("%s\n got %s (%d)\nwant %s (%d)", tc.sql, got, st.Params, tc.want, tc.params)
		}
	}
}

func TestStatementsThatNoGrantAllows(t *testing.T) {
	for d, statements := range map[dialect][]string{
		postgres: {
			"SELECT 1; SELECT 2", "SELECT '\\'; SELECT 2 --'", "SELECT 1 --\r; SELECT 2", "BEGIN", "SET x = 1", "DO $$ $$", "LOAD 'x'",
			"/**/ COPY t TO 'f'", "CREATE FUNCTION f()", "CREATE TEMP TABLE t ()", "ALTER SYSTEM SET x = 1", "DROP",
			`SELECT pg_catalog."pg_read_file"('f')`, "SELECT ('f'::text).PG_READ_FILE", `SELECT U&"pg\005fread_file"('f')`,
			"SELECT query_to_xml(?, true, true, '')", "SELECT set_config(?, ?, false)", "SELECT lo_import('f')",
			"SELECT E'a'\n'\\'', pg_ls_dir('.') --'",
		},
		mysql: {
			"SELECT 1; SELECT 2", "LOAD DATA LOCAL INFILE 'f' INTO TABLE t", "SET STATEMENT a=1 FOR SELECT 1", "USE other", "EXECUTE IMMEDIATE ?",
			"SELECT 1 INTO/**/OutFile'f'", "SELECT 1 INTO DUMPFILE 'f'", "SELECT `LOAD_FILE`('f')", "SELECT lóad_file('f')",
			"SELECT '\\', load_file('f') -- '", "/*!SET a=1*/ SELECT 1", "CREATE TABLE t (a INT) DATA DIRECTORY = 'd'",
			"CALL sys.execute_prepared_stmt(?)",
		},
		sqlite: {"SELECT 1; SELECT 2", "ATTACH 'f' AS f", "VACUUM INTO 'f'", "PRAGMA query_only = 0", "CREATE VIRTUAL TABLE t USING csv"},
	} {
		for _, sql := range statements {
			if _, err := parse(d, true, sql); !errors.Is(err, hostcall.ErrDenied) {
				t.Errorf("%q: %v", sql, err)
			}
		}
	}
}

func TestHarmlessLookalikesAreAllowed(t *testing.T) {
	for d, sql := range map[dialect]string{
		postgres: "(SELECT copy, pg_rating, 'pg_read_file' FROM t) -- set_config",
		mysql:    "SELECT upload_file, outfile_name, engine FROM t",
		sqlite:   "WITH attach AS (SELECT 'a; VACUUM') SELECT * FROM attach",
	} {
		if _, err := parse(d, false, sql); err != nil {
			t.Errorf("%q: %v", sql, err)
		}
	}
}

func TestMalformedStatementsSayWhy(t *testing.T) {
	for sql, want := range map[string]string{
		" -- nothing":                      "empty",
		"SELECT ?, $1":                     "all as ? or all with numbers",
		"SELECT $0":                        "from $1 up",
		"SELECT $32767":                    "limit of 32766 arguments",
		"SELECT $a('); DELETE FROM t; --'": "named placeholders",
		"SELECT 1\x00":                     "NUL",
		"SELECT 1" + strings.Repeat(" ", 4*maxStatement): "over the limit",
	} {
		_, err := parse(sqlite, false, sql)
		wantError(t, err, want)
	}
	if _, err := parse(sqlite, false, "SELECT $32766"+strings.Repeat(" ", maxStatement-13)); err != nil {
		t.Error(err)
	}
}

// What is sent to the database must hold the tokens that were checked.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{`SELECT ?, '?''', "a" /* ? */ -- ?`, `SELECT $a$?$a$, E'\'', $2;`, "SELECT `?`, [?], ?1 # ?"} {
		for d := range uint8(3) {
			f.Add(d, seed)
		}
	}
	f.Fuzz(func(t *testing.T, n uint8, sql string) {
		d := dialect(n % 3)
		st, err := parse(d, true, sql)
		if err != nil {
			return
		}
		texts := func(sql string) (all []string) {
			for tok := range tokens(d, sql) {
				if tok.kind == tokenParam {
					tok.text = "?"
				}
				all = append(all, tok.text)
			}
			return all
		}
		checked, sent := slices.DeleteFunc(texts(sql), func(s string) bool { return s == ";" }), texts(st.text)
		if !slices.Equal(checked, sent) {
			t.Fatalf("checked %q, sent %q", checked, sent)
		}
	})
}
