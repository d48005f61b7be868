package grants

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/loaders/internal/sqldb"
)

// probeTimeout is how long start-up waits for a database.
const probeTimeout = 3 * time.Second

// Query implements [hostcall.Host].
func (h *Host) Query(ctx context.Context, grant, statement string, args []hostcall.Cell) (rows hostcall.Rows, err error) {
	start := time.Now()
	err = h.withStatement(grant, statement, func(db *sqldb.DB, st *sqldb.Statement) (err error) {
		rows, err = db.Query(ctx, st, args)
		return err
	})
	return rows, h.finish("query", statement, start, err, func() string { return countRows(int64(len(rows.Rows))) })
}

// EachRow is Query for a result of any length, whose rows it hands to yield one
// by one.
func (h *Host) EachRow(ctx context.Context, grant, statement string, yield func([]hostcall.Cell) error) error {
	start, rows := time.Now(), int64(0)
	err := h.withStatement(grant, statement, func(db *sqldb.DB, st *sqldb.Statement) error {
		return db.Each(ctx, st, func(row []hostcall.Cell) error {
			rows++
			return yield(row)
		})
	})
	return h.finish("query", statement, start, err, func() string { return countRows(rows) })
}

// Exec implements [hostcall.Host].
func (h *Host) Exec(ctx context.Context, grant, statement string, args []hostcall.Cell) (res hostcall.ExecResult, err error) {
	start := time.Now()
	err = h.withStatement(grant, statement, func(db *sqldb.DB, st *sqldb.Statement) (err error) {
		res, err = db.Exec(ctx, st, args)
		return err
	})
	return res, h.finish("exec", statement, start, err, func() string { return countRows(res.RowsAffected) + " affected" })
}

func countRows(n int64) string {
	if n == 1 {
		return "1 row"
	}
	return fmt.Sprintf("%d rows", n)
}

func (h *Host) withStatement(grant, statement string, f func(*sqldb.DB, *sqldb.Statement) error) error {
	db, ok := h.databases[grant]
	if !ok {
		return deny("no database is granted as %[1]q; to permit it, add allow: {sql: {%[1]s: DSN}}", h.quote(grant))
	}
	st, err := db.Parse(statement)
	if err == nil {
		err = f(db, st)
	}
	if errors.Is(err, sqldb.ErrReadOnly) {
		return fmt.Errorf("%w; to permit writes, write allow: {sql: {%s: {dsn: DSN, write: true}}}", err, grant)
	}
	return err
}

// Database returns a granted database, or nil.
func (h *Host) Database(grant string) *sqldb.DB { return h.databases[grant] }

// Probe connects to each granted database. It fails if one rejects its DSN,
// which waiting will not mend. One that cannot be reached is only warned of: a
// cache that cannot start while its origin is down makes the outage longer.
func (h *Host) Probe(ctx context.Context, log *slog.Logger) error {
	waiting, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	var probes errgroup.Group
	for _, db := range h.distinct {
		probes.Go(func() error {
			privileged, err := db.Probe(waiting)
			switch {
			case ctx.Err() != nil:
				return ctx.Err()
			case errors.Is(err, sqldb.ErrUnreachable), errors.Is(err, context.DeadlineExceeded):
				log.Warn("the database is down; its loads will fail until it is up", "error", h.Mask(err.Error()))
				return nil
			case privileged:
				log.Warn("the database account may open files on its server; give the loader one that may not", "database", db.String())
			}
			return err
		})
	}
	return h.masker.Error(probes.Wait())
}

func (h *Host) openDatabases(granted map[string]SQL) error {
	h.databases, h.distinct = make(map[string]*sqldb.DB), make(map[string]*sqldb.DB)
	for name, grant := range granted {
		db, err := sqldb.Open(sqldb.Config{DSN: grant.DSN, Write: grant.Write, MaxBytes: h.intake.limit})
		if err != nil {
			h.closeDatabases()
			return fmt.Errorf("allow.sql.%s: %w", name, err)
		}
		h.databases[name], h.distinct[grant.DSN] = db, db
	}
	return nil
}

func (h *Host) closeDatabases() {
	for _, db := range h.databases {
		db.Close()
	}
}
