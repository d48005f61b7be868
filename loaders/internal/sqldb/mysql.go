package sqldb

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	driver "github.com/go-sql-driver/mysql"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// A mysqlConn runs prepared statements only, so the server too refuses a second
// statement, and arguments never become text.
type mysqlConn struct {
	*session
	cfg    Config
	config *driver.Config
	socket *meteredConn
	id     uint64 // the server's number for this connection
	server string // which server that is, of those behind one address
	lost   bool
	// abandoned means that a statement may still be running on the server.
	abandoned atomic.Bool
}

func connectMySQL(ctx context.Context, cfg Config, config *driver.Config) (conn, error) {
	c, err := dialMySQL(ctx, cfg, config)
	if err == nil {
		return c, nil
	}
	// Too many connections, for all or for the user, or a server that is stopping.
	passing := []uint16{1040, 1203, 1226, 1053, 1927}
	_, badCert := errors.AsType[*tls.CertificateVerificationError](err)
	if myErr, ok := errors.AsType[*driver.MySQLError](err); ok && !slices.Contains(passing, myErr.Number) ||
		badCert || errors.Is(err, driver.ErrNoTLS) {
		return nil, err
	}
	return nil, unreachable(err)
}

func dialMySQL(ctx context.Context, cfg Config, config *driver.Config) (*mysqlConn, error) {
	c := &mysqlConn{cfg: cfg, config: config}
	own := config.Clone()
	own.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		c.socket = &meteredConn{Conn: socket, limit: cfg.MaxBytes + rowSlack}
		return c.socket, nil
	}
	connector, err := driver.NewConnector(own)
	if err != nil {
		return nil, err
	}
	if c.session, err = openSession(ctx, connector); err != nil {
		return nil, err
	}
	err = c.conn.QueryRowContext(ctx, "SELECT CONNECTION_ID(), CONCAT_WS(':', @@hostname, @@port)").Scan(&c.id, &c.server)
	if err != nil {
		c.session.close()
		return nil, err
	}
	return c, nil
}

// watch runs f, and cuts the connection if ctx ends first. The driver would do
// so itself, but not while it skips the rest of a result.
func (c *mysqlConn) watch(ctx context.Context, f func(context.Context) error) error {
	c.socket.read = 0
	stop := context.AfterFunc(ctx, c.abandon)
	err := f(context.WithoutCancel(ctx))
	if !stop() {
		c.abandon() // it may not have run yet
	}
	myErr, fromServer := errors.AsType[*driver.MySQLError](err)
	switch {
	case err == nil || errors.Is(err, ErrArgument):
	case c.socket.read > c.socket.limit:
		c.abandon()
		return tooLarge("a row is", c.cfg.MaxBytes)
	case !fromServer, string(myErr.SQLState[:2]) == "08", myErr.Number == 1927: // or the connection was killed
		c.lost = true
	case myErr.Number == 1792 && !c.cfg.Write: // a write in a read-only transaction
		return ErrReadOnly
	}
	return err
}

func (c *mysqlConn) abandon() {
	c.abandoned.Store(true)
	c.socket.Close()
}

func (c *mysqlConn) prepare(ctx context.Context, st *Statement) error {
	return c.watch(ctx, func(ctx context.Context) (err error) {
		if c.cfg.Write {
			err = c.conn.PingContext(ctx)
		} else {
			// Each time, since a stored function can switch it off.
			_, err = c.conn.ExecContext(ctx, "SET SESSION TRANSACTION READ ONLY")
		}
		if err != nil {
			return err
		}
		return c.session.prepare(ctx, st)
	})
}

func (c *mysqlConn) run(ctx context.Context, st *Statement, args []hostcall.Cell, out *sink) (res hostcall.ExecResult, err error) {
	values := make([]any, len(args))
	for i, arg := range args {
		values[i] = driverValue(arg)
	}
	err = c.watch(ctx, func(ctx context.Context) (err error) {
		if out == nil {
			res, err = c.exec(ctx, st, values)
		} else {
			err = c.query(ctx, st, values, out, c)
		}
		if err == nil {
			err = c.checkCoercion(ctx, args)
		}
		// A write commits only now, so that one that hit the wrong row is undone, and
		// so is one that was abandoned.
		if c.cfg.Write && err == nil {
			_, err = c.conn.ExecContext(ctx, "COMMIT")
		}
		if c.cfg.Write && err != nil {
			_, failed := c.conn.ExecContext(ctx, "ROLLBACK")
			c.lost = failed != nil
		}
		return err
	})
	if myErr, ok := errors.AsType[*driver.MySQLError](err); ok && blamesArgument(myErr.Number, myErr.Message, args) {
		err = fmt.Errorf("%w: %w", ErrArgument, err)
	}
	return res, err
}

// checkCoercion fails if the server, to compare a text argument with a number
// or a date, cut it down to one. It takes '1abc' for 1 and 'abc' for 0, and
// says so only in a warning.
func (c *mysqlConn) checkCoercion(ctx context.Context, args []hostcall.Cell) error {
	if !slices.ContainsFunc(args, func(arg hostcall.Cell) bool { return arg.Kind == hostcall.KindText }) {
		return nil
	}
	rows, err := c.conn.QueryContext(ctx, "SHOW WARNINGS")
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var level, message string
		var code uint16
		if err := rows.Scan(&level, &code, &message); err != nil {
			return err
		}
		if blamesArgument(code, message, args) {
			return fmt.Errorf("%w: %s", ErrArgument, message)
		}
	}
	return rows.Err()
}

// blamesArgument reports whether an error or a warning is about a text argument,
// and not about a value in a table.
func blamesArgument(code uint16, message string, args []hostcall.Cell) bool {
	return slices.ContainsFunc(args, func(arg hostcall.Cell) bool {
		if arg.Kind != hostcall.KindText {
			return false
		}
		ascii := span(arg.Text, func(b byte) bool { return ' ' <= b && b <= '~' })
		switch code {
		case 1267, 1270, 3854, 3988: // it has characters that the column's character set lacks
			return ascii < len(arg.Text)
		case 1292, 1525: // it is no number or date; the quote is shortened, and odd bytes respelled
			const certain = 32
			if ascii < len(arg.Text) || ascii > certain {
				return strings.Contains(message, "'"+arg.Text[:min(ascii, certain)])
			}
			return strings.Contains(message, "'"+arg.Text+"'")
		}
		return false
	})
}

func (c *mysqlConn) took(abandoned bool) {
	if c.socket.read = 0; abandoned {
		c.abandon()
	}
}

func (*mysqlConn) cell(typeName string, value any) hostcall.Cell {
	if f, ok := value.(float32); ok { // 0.1, and not 0.10000000149
		value, _ = strconv.ParseFloat(strconv.FormatFloat(float64(f), 'g', -1, 32), 64)
	}
	raw, ok := value.([]byte)
	if !ok {
		return plainCell(value)
	}
	switch typeName {
	case "UNSIGNED BIGINT": // the driver spells out those past the largest int64
		if n, err := strconv.ParseUint(string(raw), 10, 64); err == nil {
			return plainCell(n)
		}
	case "DECIMAL":
		return textCell(hostcall.KindDecimal, string(raw))
	case "JSON":
		return textCell(hostcall.KindJSON, string(raw))
	case "DATETIME", "TIMESTAMP":
		return timeCell(string(raw))
	case "BINARY", "VARBINARY", "TINYBLOB", "BLOB", "MEDIUMBLOB", "LONGBLOB", "BIT", "GEOMETRY", "VECTOR":
		return plainCell(raw)
	}
	return textCell(hostcall.KindText, string(raw))
}

func (c *mysqlConn) privileged(ctx context.Context) (yes bool) {
	err := c.watch(ctx, func(ctx context.Context) error {
		return c.conn.QueryRowContext(ctx, `SELECT COUNT(*) > 0 FROM information_schema.user_privileges
			WHERE privilege_type = 'FILE' AND REPLACE(grantee, '''', '') = CURRENT_USER()`).Scan(&yes)
	})
	return err == nil && yes
}

func (c *mysqlConn) usable() bool { return !c.lost && !c.abandoned.Load() }

// close kills an abandoned statement, which the server would otherwise run to
// its end without noticing that the client has gone.
func (c *mysqlConn) close() {
	c.session.close()
	if !c.abandoned.Load() {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), cancelTimeout)
	defer cancel()
	killer, err := dialMySQL(ctx, c.cfg, c.config)
	if err != nil {
		return
	}
	defer killer.close()
	// On another server, or one that has restarted, the number is someone else's.
	if killer.server == c.server && killer.id > c.id {
		_, _ = killer.conn.ExecContext(ctx, fmt.Sprintf("KILL CONNECTION %d", c.id)) // fails if it has ended
	}
}

// A meteredConn stops reading at a limit, because the driver takes a row of any
// size into memory whole.
type meteredConn struct {
	net.Conn
	read, limit int64
}

func (m *meteredConn) Read(p []byte) (int, error) {
	if m.read > m.limit {
		return 0, errTooLarge
	}
	n, err := m.Conn.Read(p)
	m.read += int64(n)
	return n, err
}
