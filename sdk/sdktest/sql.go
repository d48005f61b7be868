package sdktest

import (
	"context"
	"database/sql"

	"github.com/ringfill/ringfill/internal/hostcall"
)

func (c calls) database(grant string, args []hostcall.Cell) (*sql.DB, []any, error) {
	db := c.host.SQL[grant]
	if db == nil {
		return nil, nil, denied("no database is granted as %q; add it to the SQL of the sdktest.Host", grant)
	}
	values := make([]any, len(args))
	for i, arg := range args {
		values[i] = arg.Value()
	}
	return db, values, nil
}

func (c calls) Query(ctx context.Context, grant, statement string, args []hostcall.Cell) (hostcall.Rows, error) {
	db, values, err := c.database(grant, args)
	if err != nil {
		return hostcall.Rows{}, err
	}
	rows, err := db.QueryContext(ctx, statement, values...)
	if err != nil {
		return hostcall.Rows{}, err
	}
	defer rows.Close()
	types, err := rows.ColumnTypes()
	if err != nil {
		return hostcall.Rows{}, err
	}
	var result hostcall.Rows
	for _, t := range types {
		result.Columns = append(result.Columns, hostcall.Column{Name: t.Name(), Type: t.DatabaseTypeName()})
	}
	for rows.Next() {
		row, dest := make([]hostcall.Cell, len(types)), make([]any, len(types))
		for i := range row {
			dest[i] = (*cellScanner)(&row[i])
		}
		if err := rows.Scan(dest...); err != nil {
			return hostcall.Rows{}, err
		}
		result.Rows = append(result.Rows, row)
	}
	return result, rows.Err()
}

type cellScanner hostcall.Cell

func (s *cellScanner) Scan(value any) error {
	if data, ok := value.([]byte); ok {
		value = append([]byte{}, data...) // the driver reuses its buffer
	}
	cell, err := hostcall.CellOf(value)
	*s = cellScanner(cell)
	return err
}

func (c calls) Exec(ctx context.Context, grant, statement string, args []hostcall.Cell) (hostcall.ExecResult, error) {
	db, values, err := c.database(grant, args)
	if err != nil {
		return hostcall.ExecResult{}, err
	}
	res, err := db.ExecContext(ctx, statement, values...)
	if err != nil {
		return hostcall.ExecResult{}, err
	}
	// Each is zero where the driver cannot tell.
	affected, _ := res.RowsAffected()
	id, _ := res.LastInsertId()
	return hostcall.ExecResult{RowsAffected: affected, LastInsertID: id}, nil
}
