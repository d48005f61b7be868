package sqldb

import (
	"context"
	"database/sql"
	"database/sql/driver"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// A session is one connection of a database/sql driver, with its prepared
// statements. An sql.Conn, unlike an sql.DB, has no other connection on which
// to try a statement again.
type session struct {
	db    *sql.DB
	conn  *sql.Conn
	stmts map[string]*sql.Stmt
}

func openSession(ctx context.Context, connector driver.Connector) (*session, error) {
	db := sql.OpenDB(connector)
	conn, err := db.Conn(ctx)
	if err != nil {
		db.Close()
		return nil, err
	}
	return &session{db: db, conn: conn, stmts: make(map[string]*sql.Stmt)}, nil
}

func (s *session) prepare(ctx context.Context, st *Statement) error {
	if s.stmts[st.text] != nil {
		return nil
	}
	if len(s.stmts) >= maxPrepared {
		s.forget()
	}
	stmt, err := s.conn.PrepareContext(ctx, st.text)
	if err == nil {
		s.stmts[st.text] = stmt
	}
	return err
}

func (s *session) forget() {
	for _, stmt := range s.stmts {
		stmt.Close()
	}
	clear(s.stmts)
}

func (s *session) close() {
	s.forget()
	s.conn.Close()
	s.db.Close()
}

func (s *session) exec(ctx context.Context, st *Statement, args []any) (hostcall.ExecResult, error) {
	res, err := s.stmts[st.text].ExecContext(ctx, args...)
	if err != nil {
		return hostcall.ExecResult{}, err
	}
	// Neither driver fails to give these.
	affected, _ := res.RowsAffected()
	id, _ := res.LastInsertId()
	return hostcall.ExecResult{RowsAffected: affected, LastInsertID: id}, nil
}

// A rowReader is what a driver adds to session.query.
type rowReader interface {
	// cell converts a value of a column whose type has that name.
	cell(typeName string, value any) hostcall.Cell
	// took is told of each row, and whether it is the last that will be read.
	took(abandoned bool)
}

func (s *session) query(ctx context.Context, st *Statement, args []any, out *sink, reader rowReader) error {
	rows, err := s.stmts[st.text].QueryContext(ctx, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	types, err := rows.ColumnTypes()
	if err != nil {
		return err
	}
	out.columns = make([]hostcall.Column, len(types))
	values, dest := make([]any, len(types)), make([]any, len(types))
	for i, t := range types {
		out.columns[i], dest[i] = hostcall.Column{Name: t.Name(), Type: t.DatabaseTypeName()}, &values[i]
	}
	for rows.Next() {
		if err := rows.Scan(dest...); err != nil { // copies the driver's buffers
			return err
		}
		row := make([]hostcall.Cell, len(values))
		for i, value := range values {
			row[i] = reader.cell(out.columns[i].Type, value)
		}
		err := out.add(row)
		if reader.took(err != nil); err != nil {
			return err
		}
	}
	if err := rows.Err(); err != nil {
		return err
	}
	return rows.Close()
}

// driverValue returns an argument as database/sql takes it.
func driverValue(arg hostcall.Cell) any {
	switch arg.Kind {
	case hostcall.KindDecimal, hostcall.KindUUID, hostcall.KindJSON:
		return arg.Text
	case hostcall.KindBytes:
		if arg.Bytes == nil {
			return []byte{} // nil would be NULL
		}
	}
	return arg.Value()
}

// plainCell converts a driver's value by its Go type alone.
func plainCell(value any) hostcall.Cell {
	cell, _ := hostcall.CellOf(value) // it takes every driver.Value
	return cell
}
