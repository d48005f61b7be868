package sqldb

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// postgresArgs encodes arguments for parameters of the given types. All travel
// as text, which the server reads exactly or refuses, but for those of bytea,
// whose text form would give backslashes a meaning.
func postgresArgs(args []hostcall.Cell, oids []uint32) (values [][]byte, formats []int16) {
	values, formats = make([][]byte, len(args)), make([]int16, len(args))
	for i, arg := range args {
		if oids[i] == pgtype.ByteaOID {
			formats[i] = pgtype.BinaryFormatCode
		}
		empty := []byte{} // nil would be NULL
		switch arg.Kind {
		case hostcall.KindNull:
		case hostcall.KindBytes:
			values[i] = append(empty, arg.Bytes...)
		case hostcall.KindTime:
			values[i] = arg.Time.UTC().AppendFormat(empty, time.RFC3339Nano)
		case hostcall.KindFloat:
			values[i] = strconv.AppendFloat(empty, arg.Float, 'f', -1, 64)
		default:
			values[i] = fmt.Append(empty, arg.Value())
		}
	}
	return values, formats
}

// postgresCell decodes a value from its text form. A type that Cell has no kind
// for stays as the server wrote it.
func postgresCell(oid uint32, raw []byte) (cell hostcall.Cell, err error) {
	if raw == nil {
		return cell, nil
	}
	text := string(raw)
	switch oid {
	case pgtype.BoolOID:
		cell.Kind, cell.Bool = hostcall.KindBool, text == "t"
	case pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID, pgtype.OIDOID:
		cell.Kind = hostcall.KindInt
		cell.Int, err = strconv.ParseInt(text, 10, 64)
	case pgtype.Float4OID, pgtype.Float8OID:
		cell.Kind = hostcall.KindFloat
		cell.Float, err = strconv.ParseFloat(text, 64)
	case pgtype.ByteaOID:
		cell.Kind = hostcall.KindBytes
		digits, ok := strings.CutPrefix(text, `\x`)
		if !ok {
			return cell, errors.New("the server does not send bytea as hex; add bytea_output=hex to the DSN")
		}
		cell.Bytes, err = hex.DecodeString(digits)
	case pgtype.NumericOID:
		cell = textCell(hostcall.KindDecimal, text)
	case pgtype.UUIDOID:
		cell = textCell(hostcall.KindUUID, text)
	case pgtype.JSONOID, pgtype.JSONBOID:
		cell = textCell(hostcall.KindJSON, text)
	case pgtype.TimestampOID, pgtype.TimestamptzOID:
		cell = timeCell(text)
	default:
		cell = textCell(hostcall.KindText, text)
	}
	return cell, err
}

// timeCell reads a timestamp, as UTC if it names no zone. One that Go cannot
// hold, such as "infinity" or MySQL's zero date, stays text.
func timeCell(text string) hostcall.Cell {
	for _, zone := range []string{"", "-07", "-07:00", "-07:00:00"} {
		if t, err := time.Parse(time.DateTime+zone, text); err == nil {
			return hostcall.Cell{Kind: hostcall.KindTime, Time: t.UTC()}
		}
	}
	return textCell(hostcall.KindText, text)
}
