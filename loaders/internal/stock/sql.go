package stock

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/grants"
	"github.com/ringfill/ringfill/loaders/internal/sqldb"
	"github.com/ringfill/ringfill/sdk"
)

// Query and Keys run read-only even where Store may write.
const (
	readGrant  = "sql.query"
	writeGrant = "sql.store"
)

// checkTimeout is how long start-up waits for the database to check the statements.
const checkTimeout = 2 * time.Second

// SQL reads each value from a database.
type SQL struct {
	DSN    string
	Query  string // every placeholder takes the key
	Format string // "row" (the default), "rows" or "value"
	Store  string // optional; takes the key and the value
	Keys   string // optional; lists the keys in its first column
}

// Grant implements [Spec].
func (s SQL) Grant(cfg *grants.Config) error {
	if !slices.Contains([]string{"", "row", "rows", "value"}, s.Format) {
		return fmt.Errorf("sql.format: %q is not row, rows or value", s.Format)
	}
	db, err := sqldb.Open(sqldb.Config{DSN: s.DSN})
	if err != nil {
		return fmt.Errorf("sql.dsn: %w", err)
	}
	db.Close()
	cfg.SQL = with(cfg.SQL, readGrant, grants.SQL{DSN: s.DSN})
	if s.Store != "" {
		cfg.SQL[writeGrant] = grants.SQL{DSN: s.DSN, Write: true}
	}
	return nil
}

// Open implements [Spec]. If the database is up, it compiles the statements, so
// that a misspelt table stops the start.
func (s SQL) Open(ctx context.Context, host *grants.Host, env backend.Env) (backend.Backend, error) {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	l := &sqlLoader{spec: s, host: host}
	query, err := compile(ctx, host.Database(readGrant), s.Query, checkQuery)
	if err != nil {
		return nil, fmt.Errorf("sql.query: %w", err)
	}
	l.params = query.Params

	var storer sdk.Storer
	if s.Store != "" {
		store, err := compile(ctx, host.Database(writeGrant), s.Store, checkStore)
		if err != nil {
			return nil, fmt.Errorf("sql.store: %w", err)
		}
		storer, l.countsRows = l, store.Verb != "call" && store.Verb != "select"
	}
	var lister sdk.KeyLister
	if s.Keys != "" {
		if _, err := compile(ctx, host.Database(readGrant), s.Keys, checkKeys); err != nil {
			return nil, fmt.Errorf("sql.keys: %w", err)
		}
		lister = l
	}
	return newInProcess(l, storer, lister, env), nil
}

func compile(ctx context.Context, db *sqldb.DB, sql string, check func(*sqldb.Statement) error) (*sqldb.Statement, error) {
	st, err := db.Parse(sql)
	if err == nil {
		err = check(st)
	}
	if err == nil {
		err = db.Check(ctx, st)
	}
	switch {
	case errors.Is(err, sqldb.ErrReadOnly):
		return nil, errors.New("it may only read; a write belongs in store")
	case errors.Is(err, sqldb.ErrUnreachable), errors.Is(err, context.DeadlineExceeded):
		return st, nil // the grants have warned of it
	}
	return st, err
}

func checkQuery(st *sqldb.Statement) error {
	if st.Params == 0 {
		return errors.New("write ? where the key goes, without quotes, as in WHERE id = ?")
	}
	return nil
}

func checkStore(st *sqldb.Statement) error {
	switch {
	case st.Params != 2:
		return errors.New("it takes the key and then the value: write two ?, or $1 and $2 as often as needed")
	case st.Verb == "update" && !st.Numbered:
		return errors.New("the first ? would be the key and the second the value; number them, as in SET body = $2 WHERE id = $1")
	}
	return nil
}

func checkKeys(st *sqldb.Statement) error {
	if st.Params > 0 {
		return errors.New("it takes no arguments; remove the placeholder")
	}
	return nil
}

type sqlLoader struct {
	spec       SQL
	host       *grants.Host // for streaming, which is not a host call
	params     int          // how many times Query takes the key
	countsRows bool         // the database tells how many rows Store changed
}

func (l *sqlLoader) Load(ctx context.Context, key string) (sdk.Value, error) {
	res, err := sdk.Query(ctx, readGrant, l.spec.Query, slices.Repeat([]any{key}, l.params)...)
	switch {
	case errors.Is(err, sqldb.ErrArgument), err == nil && len(res.Rows) == 0:
		return sdk.Value{}, sdk.ErrNotFound
	case err != nil:
		return sdk.Value{}, err
	}
	switch cmp.Or(l.spec.Format, "row") {
	case "row":
		data, err := res.Rows[0].MarshalJSON()
		return sdk.Value{Data: data, ContentType: typeJSON}, err
	case "rows":
		return jsonArray(res.Rows)
	}
	return columnValue(res.Rows[0])
}

func jsonArray(rows []sdk.Row) (sdk.Value, error) {
	data := []byte{'['}
	for _, row := range rows {
		object, err := row.MarshalJSON()
		if err != nil {
			return sdk.Value{}, err
		}
		data = append(append(data, object...), ',')
	}
	data[len(data)-1] = ']'
	return sdk.Value{Data: data, ContentType: typeJSON}, nil
}

func columnValue(row sdk.Row) (sdk.Value, error) {
	values := row.Values()
	if len(values) != 1 {
		return sdk.Value{}, fmt.Errorf("format: value needs a query of one column, and this one has %d", len(values))
	}
	switch v := values[0].(type) {
	case nil:
		return sdk.Value{}, sdk.ErrNotFound
	case []byte:
		return sdk.Value{Data: v, ContentType: typeBytes}, nil
	case sdk.JSON:
		return sdk.Value{Data: []byte(v), ContentType: typeJSON}, nil
	}
	var text string
	err := row.Scan(&text)
	return sdk.Value{Data: []byte(text), ContentType: typeText}, err
}

func (l *sqlLoader) Store(ctx context.Context, key string, v sdk.Value) error {
	// SQLite keeps what it is given, and a blob in a TEXT column would not read
	// back, compare or parse as text.
	var value any = v.Data
	if utf8.Valid(v.Data) && bytes.IndexByte(v.Data, 0) < 0 {
		value = string(v.Data)
	}
	res, err := sdk.Exec(ctx, writeGrant, l.spec.Store, key, value)
	if err == nil && l.countsRows && res.RowsAffected == 0 {
		return errors.New("the store statement changed no row, so the value is not in the database")
	}
	return err
}

func (l *sqlLoader) ListKeys(ctx context.Context, yield func(string) error) error {
	return l.host.EachRow(ctx, readGrant, l.spec.Keys, func(row []hostcall.Cell) error {
		if len(row) == 0 {
			return errors.New("the keys statement has no column")
		}
		switch key := row[0].Value().(type) {
		case nil:
			return nil
		case []byte:
			return yield(string(key))
		case time.Time:
			return yield(key.Format(time.RFC3339Nano))
		default:
			return yield(fmt.Sprint(key))
		}
	})
}
