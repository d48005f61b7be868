package sqldb

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	driver "modernc.org/sqlite"
	lib "modernc.org/sqlite/lib"

	"github.com/ringfill/ringfill/internal/hostcall"
)

func sqliteSource(cfg Config) (source, error) {
	path, query, _ := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(cfg.DSN, "sqlite:"), "//"), "?")
	if path == "" || strings.HasSuffix(path, ":memory:") {
		return source{}, errors.New("name a database file in the DSN, as in sqlite:shop.db")
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return source{}, err
	}
	if _, err := statSQLite(path); err != nil {
		return source{}, err
	}
	given, err := url.ParseQuery(query)
	if err != nil {
		return source{}, fmt.Errorf("the DSN's parameters: %w", err)
	}
	// The wait for a lock ends with the call's context, well before this.
	params := url.Values{"mode": {"rw"}, "_defensive": {"1"}, "_busy_timeout": {"600000"}}
	for name, values := range given {
		switch {
		case name == "_pragma", name == "immutable", name == "mode" && values[0] == "ro":
			params[name] = values
		case name != connsParam:
			return source{}, fmt.Errorf("%s in the DSN: not one of _pragma, immutable, mode=ro and %s", name, connsParam)
		}
	}
	if !cfg.Write {
		params.Set("mode", "ro")
	}
	uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: params.Encode()}
	return source{
		name:    "SQLite file " + path,
		dialect: sqlite,
		conns:   given.Get(connsParam),
		connect: func(ctx context.Context) (conn, error) { return connectSQLite(ctx, cfg, path, uri.String()) },
	}, nil
}

func statSQLite(path string) (fs.FileInfo, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("the SQLite file %s does not exist; create it or correct the path", path)
	case err == nil && !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a file; name the SQLite database itself", path)
	}
	return info, err
}

type sqliteConn struct {
	*session
	cfg     Config
	path    string
	file    fs.FileInfo // what path named when it was opened
	refused bool        // the authorizer has denied something in this call
	lost    bool
}

func connectSQLite(ctx context.Context, cfg Config, path, uri string) (conn, error) {
	file, err := statSQLite(path)
	if err != nil {
		return nil, err
	}
	limitSQLiteHeap(cfg.MaxBytes)
	connector, err := driver.NewConnector(uri)
	if err != nil {
		return nil, err
	}
	s, err := openSession(ctx, connector)
	if err != nil {
		return nil, err
	}
	c := &sqliteConn{session: s, cfg: cfg, path: path, file: file}
	if err := c.confine(ctx); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *sqliteConn) confine(ctx context.Context) error {
	for limit, value := range map[int]int64{
		lib.SQLITE_LIMIT_ATTACHED: 0,
		lib.SQLITE_LIMIT_LENGTH:   min(c.cfg.MaxBytes+rowSlack, math.MaxInt32),
	} {
		if _, err := driver.Limit(c.conn, limit, int(value)); err != nil {
			return err
		}
	}
	// Reading the schema finds out whether the file is a database at all.
	if _, err := c.conn.ExecContext(ctx, "SELECT 1 FROM sqlite_schema LIMIT 1"); err != nil {
		return err
	}
	return c.conn.Raw(func(raw any) error {
		return raw.(driver.AuthorizerRegisterer).RegisterAuthorizer(c.authorize)
	})
}

// authorize is asked by SQLite about each thing that a statement would do.
func (c *sqliteConn) authorize(action driver.AuthorizerActionCode, arg1, arg2, database, _ string) driver.AuthorizerReturnCode {
	allowed := true
	switch action {
	case driver.AuthAttach, driver.AuthDetach, driver.AuthTransaction, driver.AuthSavepoint:
		allowed = false
	case driver.AuthPragma: // full-text and R-tree tables ask these themselves
		allowed = (arg1 == "data_version" || arg1 == "page_size") && arg2 == ""
	case driver.AuthFunction:
		allowed = !strings.EqualFold(arg2, "load_extension")
	case driver.AuthInsert: // a temporary table would stay for later calls, and shadow a real one
		allowed = database != "temp"
	}
	if !allowed {
		c.refused = true
		return driver.AuthorizerDeny
	}
	return driver.AuthorizerOK
}

func (c *sqliteConn) prepare(ctx context.Context, st *Statement) error {
	c.refused = false
	return c.explain(c.session.prepare(ctx, st))
}

func (c *sqliteConn) run(ctx context.Context, st *Statement, args []hostcall.Cell, out *sink) (res hostcall.ExecResult, err error) {
	values := make([]any, len(args))
	for i, arg := range args {
		switch values[i] = driverValue(arg); {
		case arg.Kind == hostcall.KindUint && arg.Uint > math.MaxInt64:
			return res, fmt.Errorf("%w: SQLite has no integer as large as %d", ErrArgument, arg.Uint)
		case arg.Kind == hostcall.KindTime: // as CURRENT_TIMESTAMP writes it, so that the two compare
			values[i] = arg.Time.UTC().Format(time.DateTime + ".999999999")
		}
	}
	if out != nil {
		return res, c.explain(c.query(ctx, st, values, out, c))
	}
	res, err = c.exec(ctx, st, values)
	// SQLite's counters keep what an earlier statement on the connection left.
	switch st.Verb {
	case "insert", "replace", "with":
	case "update", "delete":
		res.LastInsertID = 0
	default:
		res = hostcall.ExecResult{}
	}
	return res, c.explain(err)
}

func (c *sqliteConn) explain(err error) error {
	sqliteErr, ok := errors.AsType[*driver.Error](err)
	if !ok {
		c.lost = c.lost || err != nil // an interrupted connection is of no more use
		return err
	}
	switch code := sqliteErr.Code(); {
	case c.refused:
		return deniedName("the statement")
	case code == lib.SQLITE_READONLY && !c.cfg.Write:
		return ErrReadOnly
	case code == lib.SQLITE_TOOBIG:
		return tooLarge("a value is", c.cfg.MaxBytes)
	case code == lib.SQLITE_NOMEM:
		return fmt.Errorf("SQLite's memory is %w; select fewer large values at once", errTooLarge)
	case code == lib.SQLITE_INTERRUPT, code&0xff == lib.SQLITE_IOERR:
		c.lost = true
	}
	return err
}

func (*sqliteConn) took(bool) {}

// cell goes by the declared type where the value bears it out. SQLite lets any
// column hold any value.
func (*sqliteConn) cell(typeName string, value any) hostcall.Cell {
	switch v := value.(type) {
	case int64:
		if (typeName == "BOOLEAN" || typeName == "BOOL") && (v == 0 || v == 1) {
			return plainCell(v == 1)
		}
	case time.Time: // the driver parses DATE, DATETIME and TIMESTAMP columns
		if v = v.UTC(); typeName == "DATE" && v.Equal(v.Truncate(24*time.Hour)) {
			return textCell(hostcall.KindText, v.Format(time.DateOnly))
		}
		return plainCell(v)
	case string:
		switch {
		case typeName == "BLOB":
			return plainCell([]byte(v))
		case typeName == "JSON" && json.Valid([]byte(v)):
			return textCell(hostcall.KindJSON, v)
		case typeName == "UUID" && len(v) == 36:
			return textCell(hostcall.KindUUID, v)
		}
	}
	return plainCell(value)
}

func (*sqliteConn) privileged(context.Context) bool { return false }

// usable is false once the file has been replaced, so that the new one is read.
func (c *sqliteConn) usable() bool {
	now, err := os.Stat(c.path)
	return !c.lost && err == nil && os.SameFile(now, c.file)
}
