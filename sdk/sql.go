package sdk

import (
	"context"
	"fmt"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// These string types carry the SQL values that Go has no type for, exactly.
type (
	// Decimal is a fixed-point number, such as "19.90".
	Decimal = hostcall.Decimal
	// UUID is a UUID written as 8-4-4-4-12 hexadecimal digits.
	UUID = hostcall.UUID
	// JSON is a JSON document.
	JSON = hostcall.JSON
)

// QueryResult is all that a query returned.
type QueryResult struct {
	Columns []Column
	Rows    []Row
}

// Column describes one column of a QueryResult.
type Column struct {
	Name string
	Type string // the database's own name for the type, where it gives one
}

// ExecResult is what Exec reports.
type ExecResult struct {
	RowsAffected int64
	LastInsertID int64 // zero where the database has no such notion
}

// Query runs one statement on the database that allow.sql grants under the
// given name, and returns all its rows.
//
// The arguments are bound, never spliced. Each is nil, a bool, number, string,
// []byte, time.Time, Decimal, UUID, JSON or database/sql/driver.Valuer, or a
// pointer to one; nil and a nil pointer are NULL.
func Query(ctx context.Context, grant, statement string, args ...any) (QueryResult, error) {
	cells, err := bind(args)
	if err != nil {
		return QueryResult{}, err
	}
	rows, err := hostcall.From(ctx).Query(ctx, grant, statement, cells)
	if err != nil {
		return QueryResult{}, err
	}
	res := QueryResult{Columns: make([]Column, len(rows.Columns)), Rows: make([]Row, len(rows.Rows))}
	for i, c := range rows.Columns {
		res.Columns[i] = Column(c)
	}
	for i, cells := range rows.Rows {
		res.Rows[i] = Row{columns: rows.Columns, cells: cells}
	}
	return res, nil
}

// QueryRow is Query for a statement that looks one thing up. It returns the
// first row, or ErrNotFound if there is none, which Load can return as it is.
func QueryRow(ctx context.Context, grant, statement string, args ...any) (Row, error) {
	res, err := Query(ctx, grant, statement, args...)
	if err != nil {
		return Row{}, err
	}
	if len(res.Rows) == 0 {
		return Row{}, ErrNotFound
	}
	return res.Rows[0], nil
}

// Exec runs one statement that changes the database, which needs a grant with
// "write: true". It takes arguments as Query does. If the connection is lost
// while the statement runs, the error matches ErrUnknownOutcome.
func Exec(ctx context.Context, grant, statement string, args ...any) (ExecResult, error) {
	cells, err := bind(args)
	if err != nil {
		return ExecResult{}, err
	}
	res, err := hostcall.From(ctx).Exec(ctx, grant, statement, cells)
	return ExecResult(res), err
}

func bind(args []any) ([]hostcall.Cell, error) {
	cells := make([]hostcall.Cell, len(args))
	for i, arg := range args {
		var err error
		if cells[i], err = hostcall.CellOf(arg); err != nil {
			return nil, fmt.Errorf("argument %d: %w", i+1, err)
		}
	}
	return cells, nil
}
