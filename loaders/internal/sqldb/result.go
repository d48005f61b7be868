package sqldb

import (
	"errors"
	"fmt"

	"github.com/ringfill/ringfill/internal/hostcall"
)

const (
	maxRows = 100_000
	// maxCells bounds the memory of a wide result, whose cells cost more than
	// the values in them.
	maxCells = 500_000
)

var errTooLarge = errors.New("over the limit")

func tooLarge(subject string, limit int64) error {
	return fmt.Errorf("%s %w of %d bytes; raise the group's max_value", subject, errTooLarge, limit)
}

// A sink takes the rows of one statement. A nil sink has taken none.
type sink struct {
	yield   func([]hostcall.Cell) error // keeps the row
	columns []hostcall.Column
	rows    int
	err     error
}

func (s *sink) add(row []hostcall.Cell) error {
	s.rows++
	s.err = s.yield(row)
	return s.err
}

func (s *sink) started() bool { return s != nil && s.rows > 0 }
func (s *sink) failed() bool  { return s != nil && s.err != nil }

// A collector keeps rows, up to the limits.
type collector struct {
	maxBytes int64
	bytes    int64
	rows     [][]hostcall.Cell
}

func (c *collector) add(row []hostcall.Cell) error {
	c.bytes += sizeOf(row)
	switch n := len(c.rows) + 1; {
	case n > maxRows:
		return fmt.Errorf("the result is %w of %d rows; add a LIMIT", errTooLarge, maxRows)
	case n*len(row) > maxCells:
		return fmt.Errorf("the result is %w of %d values; select fewer rows or columns", errTooLarge, maxCells)
	case c.bytes > c.maxBytes:
		return tooLarge("the result is", c.maxBytes)
	}
	c.rows = append(c.rows, row)
	return nil
}

// sizeOf counts the bytes of text and blobs. Other values are small and fixed.
func sizeOf(cells []hostcall.Cell) (n int64) {
	for i := range cells {
		n += int64(len(cells[i].Text) + len(cells[i].Bytes))
	}
	return n
}

func textCell(kind hostcall.Kind, text string) hostcall.Cell {
	return hostcall.Cell{Kind: kind, Text: text}
}
