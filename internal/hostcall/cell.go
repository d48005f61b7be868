package hostcall

import (
	"database/sql/driver"
	"fmt"
	"reflect"
	"time"
)

// Kind says which field of a Cell holds its value.
type Kind uint8

// The kinds of Cell.
const (
	KindNull    Kind = iota
	KindBool         // in Bool
	KindInt          // in Int
	KindUint         // in Uint
	KindFloat        // in Float
	KindDecimal      // in Text, digit for digit
	KindText         // in Text
	KindBytes        // in Bytes
	KindTime         // in Time
	KindUUID         // in Text, as 8-4-4-4-12 hexadecimal digits
	KindJSON         // in Text
)

// Cell is one SQL value: an argument, or a column of a row. The zero Cell is NULL.
type Cell struct {
	Kind  Kind
	Bool  bool
	Int   int64
	Uint  uint64
	Float float64
	Text  string
	Bytes []byte
	Time  time.Time
}

// Decimal, UUID and JSON are the Go types of the kinds that Go has none for.
type (
	Decimal string
	UUID    string
	JSON    string
)

// Value returns the cell as nil, bool, int64, uint64, float64, Decimal,
// string, []byte, time.Time, UUID or JSON.
func (c Cell) Value() any {
	switch c.Kind {
	case KindBool:
		return c.Bool
	case KindInt:
		return c.Int
	case KindUint:
		return c.Uint
	case KindFloat:
		return c.Float
	case KindDecimal:
		return Decimal(c.Text)
	case KindText:
		return c.Text
	case KindBytes:
		return c.Bytes
	case KindTime:
		return c.Time
	case KindUUID:
		return UUID(c.Text)
	case KindJSON:
		return JSON(c.Text)
	}
	return nil
}

// CellOf is the inverse of Value. It also takes every other size of number,
// types derived from the basic ones, a [driver.Valuer], and a pointer to any
// of these. A nil pointer is NULL; a nil []byte is an empty value, not NULL.
func CellOf(v any) (Cell, error) {
	rv := reflect.ValueOf(v)
	if v == nil || rv.Kind() == reflect.Pointer && rv.IsNil() {
		return Cell{}, nil
	}
	switch v := v.(type) {
	case Decimal:
		return Cell{Kind: KindDecimal, Text: string(v)}, nil
	case UUID:
		return Cell{Kind: KindUUID, Text: string(v)}, nil
	case JSON:
		return Cell{Kind: KindJSON, Text: string(v)}, nil
	case time.Time:
		return Cell{Kind: KindTime, Time: v}, nil
	case driver.Valuer:
		inner, err := v.Value()
		if err != nil {
			return Cell{}, err
		}
		if !driver.IsValue(inner) {
			return Cell{}, fmt.Errorf("the Value method of %T returned a %T, which is not an SQL value", v, inner)
		}
		return CellOf(inner)
	}
	switch {
	case rv.Kind() == reflect.Pointer:
		return CellOf(rv.Elem().Interface())
	case rv.Kind() == reflect.Bool:
		return Cell{Kind: KindBool, Bool: rv.Bool()}, nil
	case rv.CanInt():
		return Cell{Kind: KindInt, Int: rv.Int()}, nil
	case rv.CanUint():
		return Cell{Kind: KindUint, Uint: rv.Uint()}, nil
	case rv.CanFloat():
		return Cell{Kind: KindFloat, Float: rv.Float()}, nil
	case rv.Kind() == reflect.String:
		return Cell{Kind: KindText, Text: rv.String()}, nil
	case rv.Kind() == reflect.Slice && rv.Type().Elem().Kind() == reflect.Uint8:
		if rv.IsNil() {
			return Cell{Kind: KindBytes, Bytes: []byte{}}, nil
		}
		return Cell{Kind: KindBytes, Bytes: rv.Bytes()}, nil
	}
	return Cell{}, fmt.Errorf("a %T is not an SQL value", v)
}
