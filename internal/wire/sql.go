package wire

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// Query is a statement that returns rows.
type Query struct{ Statement }

// Exec is a statement that changes the database.
type Exec struct{ Statement }

// Statement is one SQL statement for a granted database.
type Statement struct {
	Grant, Text string
	Args        []hostcall.Cell
}

func (m *Statement) encode(e *encoder) {
	e.string(1, m.Grant)
	e.string(2, m.Text)
	e.cells(3, m.Args)
}

func (m *Statement) decode(d decoder) {
	for d.next() {
		switch d.tag {
		case 1<<3 | typeBytes:
			m.Grant = string(d.data)
		case 2<<3 | typeBytes:
			m.Text = string(d.data)
		case 3<<3 | typeBytes:
			d.limit(len(m.Args), MaxArgs, "arguments to a statement")
			m.Args = append(m.Args, d.cell())
		}
	}
}

type rows hostcall.Rows

func (m *rows) encode(e *encoder) {
	for _, c := range m.Columns {
		e.pair(1, Pair{c.Name, c.Type})
	}
	for _, row := range m.Rows {
		start := e.begin(2)
		e.cells(1, row)
		e.end(start)
	}
}

func (m *rows) decode(d decoder) {
	for d.next() {
		switch d.tag {
		case 1<<3 | typeBytes:
			p := d.pair()
			m.Columns = append(m.Columns, hostcall.Column{Name: p.Name, Type: p.Value})
		case 2<<3 | typeBytes:
			row := make([]hostcall.Cell, 0, len(m.Columns))
			for d := d.nested(); d.next(); {
				if d.tag == 1<<3|typeBytes {
					row = append(row, d.cell())
				}
			}
			m.Rows = append(m.Rows, row)
		}
	}
}

type execResult hostcall.ExecResult

func (m *execResult) encode(e *encoder) {
	e.uint(1, uint64(m.RowsAffected))
	e.uint(2, uint64(m.LastInsertID))
}

func (m *execResult) decode(d decoder) {
	for d.next() {
		switch d.tag {
		case 1<<3 | typeVarint:
			m.RowsAffected = int64(d.num)
		case 2<<3 | typeVarint:
			m.LastInsertID = int64(d.num)
		}
	}
}

// cells relies on each hostcall.Kind being the number of its field in Cell.
func (e *encoder) cells(field int, cells []hostcall.Cell) {
	for i := range cells {
		start := e.begin(field)
		switch c, kind := &cells[i], int(cells[i].Kind); c.Kind {
		case hostcall.KindBool:
			var bit uint64
			if c.Bool {
				bit = 1
			}
			e.varint(kind, bit)
		case hostcall.KindInt:
			e.varint(kind, zigzag(c.Int))
		case hostcall.KindUint:
			e.varint(kind, c.Uint)
		case hostcall.KindFloat:
			e.tag(kind, typeFixed64)
			e.buf = binary.LittleEndian.AppendUint64(e.buf, math.Float64bits(c.Float))
		case hostcall.KindDecimal, hostcall.KindText, hostcall.KindUUID, hostcall.KindJSON:
			element(e, kind, c.Text)
		case hostcall.KindBytes:
			element(e, kind, c.Bytes)
		case hostcall.KindTime:
			e.time(kind, c.Time)
		}
		e.end(start)
	}
}

func (d *decoder) cell() (c hostcall.Cell) {
	for d := d.nested(); d.next(); {
		switch kind := hostcall.Kind(d.tag >> 3); d.tag {
		case 1<<3 | typeVarint:
			c = hostcall.Cell{Kind: kind, Bool: d.num != 0}
		case 2<<3 | typeVarint:
			c = hostcall.Cell{Kind: kind, Int: d.sint()}
		case 3<<3 | typeVarint:
			c = hostcall.Cell{Kind: kind, Uint: d.num}
		case 4<<3 | typeFixed64:
			c = hostcall.Cell{Kind: kind, Float: math.Float64frombits(d.num)}
		case 5<<3 | typeBytes, 6<<3 | typeBytes, 9<<3 | typeBytes, 10<<3 | typeBytes:
			c = hostcall.Cell{Kind: kind, Text: string(d.data)}
		case 7<<3 | typeBytes:
			c = hostcall.Cell{Kind: kind, Bytes: d.data}
		case 8<<3 | typeBytes:
			c = hostcall.Cell{Kind: kind, Time: d.time()}
		}
	}
	return c
}

func (e *encoder) time(field int, t time.Time) {
	_, offset := t.Zone()
	start := e.begin(field)
	e.sint(1, t.Unix())
	e.uint(2, uint64(t.Nanosecond()))
	e.sint(3, int64(offset))
	e.end(start)
}

func (d *decoder) time() time.Time {
	var seconds, nanos int64
	zone := time.UTC
	for d := d.nested(); d.next(); {
		switch d.tag {
		case 1<<3 | typeVarint:
			seconds = d.sint()
		case 2<<3 | typeVarint:
			nanos = int64(uint32(d.num))
		case 3<<3 | typeVarint:
			if offset := d.sint32(); offset != 0 {
				zone = time.FixedZone("", int(offset))
			}
		}
	}
	return time.Unix(seconds, nanos).In(zone)
}
