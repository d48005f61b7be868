package sqldb

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// firstUserOID is where the types that a database defines itself begin.
const firstUserOID = 16384

func postgresSource(cfg Config) (source, error) {
	config, err := pgconn.ParseConfig(cfg.DSN)
	if err != nil {
		// pgx quotes the DSN, and may not find the password in a malformed one.
		parseErr, ok := errors.AsType[*pgconn.ParseConfigError](err)
		if u, urlErr := url.Parse(cfg.DSN); !ok || urlErr != nil || strings.Contains(u.Path+u.Fragment, "@") {
			return source{}, errBadURL
		}
		parseErr.ConnString = "the DSN"
		return source{}, parseErr
	}
	if strings.Contains(config.Host+config.Database, "@") {
		return source{}, errBadURL
	}
	params := config.RuntimeParams
	conns := params[connsParam]
	delete(params, connsParam)
	params["application_name"] = cmp.Or(params["application_name"], "ringfill")
	// The lexer and the decoder count on these. PgBouncer passes all three on.
	params["client_encoding"], params["standard_conforming_strings"], params["DateStyle"] = "UTF8", "on", "ISO"
	config.MaxProtocolMessageBodyLen = int(min(2*cfg.MaxBytes+rowSlack, 1<<30)) // bytea comes as hex

	return source{
		name:    "PostgreSQL at " + net.JoinHostPort(config.Host, strconv.Itoa(int(config.Port))) + "/" + config.Database,
		dialect: postgres,
		conns:   conns,
		connect: func(ctx context.Context) (conn, error) {
			pg, err := pgconn.ConnectConfig(ctx, config)
			if err != nil {
				return nil, postgresConnectError(err)
			}
			return &postgresConn{cfg: cfg, pg: pg, types: pgtype.NewMap(), params: make(map[string][]uint32)}, nil
		},
	}, nil
}

func postgresConnectError(err error) error {
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok {
		// Lost connection, out of resources, starting or stopping.
		if class := pgErr.Code[:min(2, len(pgErr.Code))]; class == "08" || class == "53" || class == "57" {
			return unreachable(pgErr)
		}
		return pgErr
	}
	if certErr, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return certErr
	}
	// pgx lists every attempt, one a line.
	if netErr, ok := errors.AsType[*net.OpError](err); ok {
		return unreachable(netErr)
	}
	return unreachable(errors.New(strings.Join(strings.Fields(err.Error()), " ")))
}

// A postgresConn uses unnamed statements only, so it leaves nothing on the
// server between calls, and works through a transaction pooler.
type postgresConn struct {
	cfg    Config
	pg     *pgconn.PgConn
	types  *pgtype.Map
	params map[string][]uint32 // by statement, the types of its parameters
}

func (c *postgresConn) prepare(ctx context.Context, st *Statement) error {
	if _, known := c.params[st.text]; known && !c.cfg.Write {
		return nil
	}
	desc, err := c.pg.Prepare(ctx, "", st.text, nil)
	if err != nil {
		return c.explain(err)
	}
	for i, oid := range desc.ParamOIDs {
		if oid >= firstUserOID && c.ask(ctx, fmt.Sprintf("SELECT typsend = 'byteasend'::regproc FROM pg_catalog.pg_type WHERE oid = %d", oid)) {
			desc.ParamOIDs[i] = pgtype.ByteaOID // a domain over bytea
		}
	}
	if len(c.params) >= maxPrepared {
		clear(c.params)
	}
	c.params[st.text] = desc.ParamOIDs
	return nil
}

func (c *postgresConn) run(ctx context.Context, st *Statement, args []hostcall.Cell, out *sink) (hostcall.ExecResult, error) {
	oids := c.params[st.text]
	if len(oids) != len(args) {
		return hostcall.ExecResult{}, fmt.Errorf("the statement takes %d arguments and was given %d", len(oids), len(args))
	}
	values, formats := postgresArgs(args, oids)

	// One round trip. The rollback also undoes whatever a function did to the
	// session's settings.
	var batch pgconn.Batch
	if !c.cfg.Write {
		batch.ExecParams("BEGIN READ ONLY", nil, nil, nil, nil)
	}
	batch.ExecParams(st.text, values, oids, formats, nil)
	if !c.cfg.Write {
		batch.ExecParams("ROLLBACK", nil, nil, nil, nil)
	}

	// When the context ends, pgconn drops the connection and sends the server a
	// cancel request.
	running, abandon := context.WithCancel(ctx)
	defer abandon()
	results := c.pg.ExecBatch(running, &batch)
	if !c.cfg.Write && results.NextResult() {
		_, _ = results.ResultReader().Close() // results.Close repeats any error
	}
	var tag pgconn.CommandTag
	var readErr error
	if results.NextResult() {
		if readErr = c.read(results.ResultReader(), out); readErr != nil {
			abandon()
		}
		tag, _ = results.ResultReader().Close()
	}
	if err := cmp.Or(readErr, c.explain(results.Close())); err != nil {
		delete(c.params, st.text) // a column's type may have changed
		if !c.pg.IsClosed() && c.pg.TxStatus() != 'I' {
			_ = c.pg.Exec(ctx, "ROLLBACK").Close() // if this fails, usable says so
		}
		return hostcall.ExecResult{}, err
	}
	return hostcall.ExecResult{RowsAffected: tag.RowsAffected()}, nil
}

func (c *postgresConn) read(rows *pgconn.ResultReader, out *sink) error {
	if out == nil {
		return nil
	}
	fields := rows.FieldDescriptions()
	out.columns = make([]hostcall.Column, len(fields))
	for i, field := range fields {
		out.columns[i].Name = field.Name
		if t, ok := c.types.TypeForOID(field.DataTypeOID); ok {
			out.columns[i].Type = strings.ToUpper(t.Name)
		}
	}
	for rows.NextRow() {
		row := make([]hostcall.Cell, len(fields))
		for i, raw := range rows.Values() {
			var err error
			if row[i], err = postgresCell(fields[i].DataTypeOID, raw); err != nil {
				out.err = fmt.Errorf("column %q: %w", fields[i].Name, err)
				return out.err
			}
		}
		if err := out.add(row); err != nil {
			return err
		}
	}
	return nil
}

// inParameter matches the last line of an error's context when the server was
// reading a parameter. The words around the number depend on its language.
var inParameter = regexp.MustCompile(`\$\d+[^\n]*$`)

func (c *postgresConn) explain(err error) error {
	if _, ok := errors.AsType[*pgproto3.ExceededMaxBodyLenErr](err); ok {
		return tooLarge("a row is", c.cfg.MaxBytes)
	}
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case ok && pgErr.Code == "25006" && !c.cfg.Write: // read_only_sql_transaction
		return ErrReadOnly
	// A data exception, or a domain's check.
	case ok && (strings.HasPrefix(pgErr.Code, "22") || pgErr.Code == "23514") && inParameter.MatchString(pgErr.Where):
		return fmt.Errorf("%w: %w", ErrArgument, pgErr)
	}
	return err
}

// ask reports whether a query of the package's own answers true.
func (c *postgresConn) ask(ctx context.Context, query string) bool {
	res := c.pg.ExecParams(ctx, query, nil, nil, nil, nil).Read()
	return res.Err == nil && len(res.Rows) == 1 && string(res.Rows[0][0]) == "t"
}

func (c *postgresConn) privileged(ctx context.Context) bool {
	return c.ask(ctx, `SELECT bool_or(pg_has_role(name, 'USAGE'))
		FROM unnest('{pg_read_server_files,pg_write_server_files,pg_execute_server_program}'::name[]) AS name`)
}

func (c *postgresConn) usable() bool {
	return !c.pg.IsClosed() && c.pg.TxStatus() == 'I' &&
		c.pg.ParameterStatus("standard_conforming_strings") == "on" && c.pg.ParameterStatus("client_encoding") == "UTF8"
}

func (c *postgresConn) close() {
	ctx, cancel := context.WithTimeout(context.Background(), cancelTimeout)
	defer cancel()
	_ = c.pg.Close(ctx) // nothing is lost with it
	select {
	case <-c.pg.CleanupDone():
	case <-time.After(cancelTimeout):
		c.pg.Conn().Close()
	}
}
