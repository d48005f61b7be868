package sdk

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// Row is one row of a query's result.
type Row struct {
	columns []hostcall.Column
	cells   []hostcall.Cell
}

// Scan copies the row's columns, in order, to where dest points.
//
// A destination is a pointer to a bool, number, string, []byte, time.Time or
// any, to a type derived from one (Decimal, UUID, JSON, json.RawMessage), or a
// database/sql.Scanner. Every column can be read as a string. An integer that
// does not fit is an error, and so is NULL unless the destination can say so:
// a pointer to a pointer, []byte or any is set to nil.
func (r Row) Scan(dest ...any) error {
	if len(dest) != len(r.cells) {
		return fmt.Errorf("the row has %d columns but Scan was given %d destinations", len(r.cells), len(dest))
	}
	for i, d := range dest {
		if err := r.scanColumn(i, d); err != nil {
			return err
		}
	}
	return nil
}

// Get copies the named column to where dest points, as Scan does.
func (r Row) Get(column string, dest any) error {
	i := slices.IndexFunc(r.columns, func(c hostcall.Column) bool { return c.Name == column })
	if i < 0 {
		return fmt.Errorf("the row has no column %q", column)
	}
	return r.scanColumn(i, dest)
}

func (r Row) scanColumn(i int, dest any) error {
	if err := scan(r.cells[i], dest); err != nil {
		return fmt.Errorf("column %q: %w", r.columns[i].Name, err)
	}
	return nil
}

// Values returns the row's columns, in order. Each is nil (NULL), bool, int64,
// uint64, float64, Decimal, string, []byte, time.Time, UUID or JSON.
func (r Row) Values() []any {
	values := make([]any, len(r.cells))
	for i, c := range r.cells {
		values[i] = c.Value()
	}
	return values
}

// MarshalJSON writes the row as an object, columns in order. Integers and
// decimals are numbers with all their digits, JSON columns are embedded, bytes
// are base64, and times are RFC 3339. What JSON has no number for (NaN and the
// infinities) is a string.
func (r Row) MarshalJSON() ([]byte, error) {
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	quote := func(s string) {
		_ = enc.Encode(s)           // a string always encodes
		buf.Truncate(buf.Len() - 1) // Encode ends with a newline
	}

	buf.WriteByte('{')
	for i, c := range r.cells {
		if i > 0 {
			buf.WriteByte(',')
		}
		quote(r.columns[i].Name)
		buf.WriteByte(':')
		switch {
		case c.Kind == hostcall.KindNull:
			buf.WriteString("null")
		case c.Kind == hostcall.KindBytes:
			quote(base64.StdEncoding.EncodeToString(c.Bytes))
		case isJSONLiteral(c):
			buf.WriteString(text(c))
		default:
			quote(text(c))
		}
	}
	buf.WriteByte('}')
	return buf.Bytes(), nil
}

// isJSONLiteral reports whether the cell's text stands in JSON without quotes.
func isJSONLiteral(c hostcall.Cell) bool {
	switch c.Kind {
	case hostcall.KindBool, hostcall.KindInt, hostcall.KindUint:
		return true
	case hostcall.KindFloat:
		return !math.IsNaN(c.Float) && !math.IsInf(c.Float, 0)
	case hostcall.KindDecimal, hostcall.KindJSON:
		return json.Valid([]byte(c.Text))
	}
	return false
}
