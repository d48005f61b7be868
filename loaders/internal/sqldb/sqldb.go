// Package sqldb runs a loader's SQL statements on PostgreSQL, MySQL, MariaDB
// and SQLite, one statement a call.
//
// Two layers keep a statement within its grant. [DB.Parse] refuses what works
// on anything but tables: files, sessions, transactions and the server itself.
// The database enforces read-only, by means that are renewed for each call.
//
// The pool is not that of database/sql, which sends a statement again whenever
// a driver reports a bad connection. Here only reads are ever repeated.
package sqldb

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/puddle/v2"

	"github.com/ringfill/ringfill/internal/hostcall"
)

const (
	defaultConns = 16
	maxConns     = 1024
	// connsParam, in any DSN, sets the size of the pool. The name is pgx's.
	connsParam = "pool_max_conns"
	// maxIdle is the longest pause after which a connection is used again. NAT
	// gateways forget quiet connections, and a statement sent on one would hang.
	maxIdle = 3 * time.Minute
	// connectTimeout bounds a connection attempt, which outlives its caller.
	connectTimeout = 10 * time.Second
	// cancelTimeout bounds the effort to stop an abandoned statement on the server.
	cancelTimeout = 2 * time.Second
	// maxPrepared is how many statements one connection remembers.
	maxPrepared = 32
	// rowSlack is what a row may take on the wire beyond its values.
	rowSlack = 1 << 20
)

var (
	// ErrReadOnly marks a write under a grant that allows none.
	ErrReadOnly = fmt.Errorf("%w: the grant is read-only", hostcall.ErrDenied)
	// ErrArgument marks an argument that is not a value of the type that the
	// statement needs in its place, such as "abc" for an integer.
	ErrArgument = errors.New("an argument does not fit its type")
	// ErrUnreachable marks a server that is down, starting or full, as opposed to
	// one that rejects the DSN.
	ErrUnreachable = errors.New("cannot be reached")

	errBadURL = errors.New("the DSN is not a valid URL; percent-encode any of @ : / ? # % in its password")
)

// Config describes a database and what may be done with it.
type Config struct {
	DSN      string
	Write    bool
	MaxBytes int64 // caps the values of one result, and of one call's arguments
}

// A source is a parsed DSN.
type source struct {
	name    string // for messages; holds no credentials
	dialect dialect
	conns   string // the value of connsParam, if any
	// connect fails with ErrUnreachable if trying later may help.
	connect func(context.Context) (conn, error)
}

// A conn is one connection. Its methods return promptly once ctx is done.
type conn interface {
	// prepare readies st without running it. If st may write, success also shows
	// that the connection was alive a moment ago.
	prepare(ctx context.Context, st *Statement) error
	// run runs st, which was just prepared. A nil sink discards the rows.
	run(ctx context.Context, st *Statement, args []hostcall.Cell, out *sink) (hostcall.ExecResult, error)
	// privileged reports whether the account may open files on the server.
	privileged(ctx context.Context) bool
	// usable reports whether the connection can take another statement.
	usable() bool
	// close also stops a statement that was abandoned on the server.
	close()
}

// DB is a pool of connections to one database. It is safe for concurrent use.
type DB struct {
	source
	write    bool
	maxBytes int64
	pool     *puddle.Pool[conn]
}

// Open checks the DSN and returns a DB that connects when it is first used.
func Open(cfg Config) (*DB, error) {
	var src source
	var err error
	switch {
	case strings.HasPrefix(cfg.DSN, "sqlite:"):
		src, err = sqliteSource(cfg)
	case strings.HasPrefix(cfg.DSN, "postgres://"), strings.HasPrefix(cfg.DSN, "postgresql://"):
		src, err = postgresSource(cfg)
	case strings.HasPrefix(cfg.DSN, "mysql://"):
		src, err = mysqlSource(cfg)
	default:
		err = errors.New("a DSN starts with postgres://, mysql:// or sqlite:, as in sqlite:shop.db")
	}
	if err != nil {
		return nil, err
	}
	size, err := strconv.ParseInt(cmp.Or(src.conns, strconv.Itoa(defaultConns)), 10, 32)
	if err != nil || size < 1 || size > maxConns {
		return nil, fmt.Errorf("%s in the DSN must be between 1 and %d", connsParam, maxConns)
	}
	pool, err := puddle.NewPool(&puddle.Config[conn]{
		MaxSize:    int32(size),
		Destructor: conn.close,
		Constructor: func(ctx context.Context) (conn, error) {
			ctx, cancel := context.WithTimeout(ctx, connectTimeout)
			defer cancel()
			return src.connect(ctx)
		},
	})
	if err != nil {
		return nil, err
	}
	return &DB{source: src, write: cfg.Write, maxBytes: cfg.MaxBytes, pool: pool}, nil
}

// String names the database, without credentials.
func (db *DB) String() string { return db.name }

// Close waits for the calls in flight and closes every connection.
func (db *DB) Close() { db.pool.Close() }

// Probe connects, and reports whether the account may open files on the server.
func (db *DB) Probe(ctx context.Context) (privileged bool, err error) {
	err = db.use(ctx, func(c conn) (bool, error) {
		privileged = c.privileged(ctx)
		return true, nil
	})
	return privileged, err
}

// Check has the database compile st, without running it.
func (db *DB) Check(ctx context.Context, st *Statement) error {
	return db.use(ctx, func(c conn) (bool, error) { return true, c.prepare(ctx, st) })
}

// Query runs st and returns all its rows.
func (db *DB) Query(ctx context.Context, st *Statement, args []hostcall.Cell) (hostcall.Rows, error) {
	all := collector{maxBytes: db.maxBytes}
	out := sink{yield: all.add}
	if _, err := db.run(ctx, st, args, &out); err != nil {
		return hostcall.Rows{}, err
	}
	return hostcall.Rows{Columns: out.columns, Rows: all.rows}, nil
}

// Each runs st and hands each row to yield as it arrives, however many there are.
func (db *DB) Each(ctx context.Context, st *Statement, yield func([]hostcall.Cell) error) error {
	_, err := db.run(ctx, st, nil, &sink{yield: yield})
	return err
}

// Exec runs st and discards any rows.
func (db *DB) Exec(ctx context.Context, st *Statement, args []hostcall.Cell) (hostcall.ExecResult, error) {
	return db.run(ctx, st, args, nil)
}

func (db *DB) run(ctx context.Context, st *Statement, args []hostcall.Cell, out *sink) (res hostcall.ExecResult, err error) {
	if st, args, err = st.bind(args); err != nil {
		return res, err
	}
	if sizeOf(args) > db.maxBytes+rowSlack {
		return res, tooLarge("the statement's arguments are", db.maxBytes)
	}
	err = db.use(ctx, func(c conn) (repeatable bool, err error) {
		if err := c.prepare(ctx, st); err != nil {
			return true, err
		}
		res, err = c.run(ctx, st, args, out)
		// Under a write grant even a SELECT may write, through a function. The
		// database's own refusal is final, except that a procedure can commit and
		// then fail.
		if err != nil && db.write && (!c.usable() || ctx.Err() != nil || out.failed() || st.Verb == "call") {
			err = fmt.Errorf("%w: %w", hostcall.ErrUnknownOutcome, cmp.Or(ctx.Err(), err))
		}
		return !db.write && !out.started(), err
	})
	return res, err
}

// use calls f with a connection. If f fails because a pooled connection had died
// meanwhile, as all do when a server restarts, and f says that it is repeatable,
// use calls it again with another.
func (db *DB) use(ctx context.Context, f func(conn) (repeatable bool, err error)) error {
	asked := time.Now() // only older connections are given up on, which bounds the loop
	for {
		res, err := db.pool.Acquire(ctx)
		if err != nil {
			if ctx.Err() != nil {
				return fmt.Errorf("%s: waiting for a connection: %w", db, ctx.Err())
			}
			return fmt.Errorf("%s: %w", db, err)
		}
		c, pooled := res.Value(), res.CreationTime().Before(asked)
		if pooled && (res.IdleDuration() > maxIdle || !c.usable()) {
			res.Destroy()
			continue
		}
		repeatable, err := f(c)
		lost := !c.usable()
		if lost {
			res.Destroy()
		} else {
			res.Release()
		}
		switch {
		case err != nil && ctx.Err() != nil && !errors.Is(err, hostcall.ErrUnknownOutcome):
			return ctx.Err()
		case err == nil || !lost || !pooled || !repeatable || errors.Is(err, errTooLarge):
			return err
		}
	}
}

func unreachable(err error) error { return fmt.Errorf("%w: %w", ErrUnreachable, err) }
