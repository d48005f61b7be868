package sdk

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"time"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// scanner is database/sql's Scanner, which is too large a package to import for it.
type scanner interface{ Scan(src any) error }

// scan stores c where dest points, by the rules in Row.Scan's comment.
func scan(c hostcall.Cell, dest any) error {
	ptr := reflect.ValueOf(dest)
	if ptr.Kind() != reflect.Pointer || ptr.IsNil() {
		return fmt.Errorf("the destination must be a non-nil pointer, not %T", dest)
	}
	if s, ok := dest.(scanner); ok {
		return s.Scan(driverValue(c))
	}
	to := ptr.Elem()
	switch {
	case c.Kind == hostcall.KindNull:
		if k := to.Kind(); k != reflect.Pointer && k != reflect.Slice && k != reflect.Interface {
			return fmt.Errorf("a %s cannot hold NULL: scan into a *%[1]s variable", to.Type())
		}
		to.SetZero()
		return nil
	case to.Kind() == reflect.Pointer:
		inner := reflect.New(to.Type().Elem())
		if err := scan(c, inner.Interface()); err != nil {
			return err
		}
		to.Set(inner)
		return nil
	}
	// The value stays out of the error: it may be a secret, and errors are logged.
	if !convert(c, to) {
		return errors.New("a " + to.Type().String() + " cannot hold this " + reflect.TypeOf(c.Value()).String())
	}
	return nil
}

// convert sets to from a cell that is not NULL, and reports whether it fitted.
func convert(c hostcall.Cell, to reflect.Value) bool {
	switch dest := to.Addr().Interface().(type) {
	case *any:
		*dest = c.Value()
		return true
	case *time.Time:
		t, ok := timeOf(c)
		if ok {
			*dest = t
		}
		return ok
	}
	switch s := text(c); {
	case to.Kind() == reflect.String:
		to.SetString(s)
	case to.Kind() == reflect.Slice && to.Type().Elem().Kind() == reflect.Uint8:
		to.SetBytes(append([]byte{}, s...))
	case to.Kind() == reflect.Bool:
		b, err := strconv.ParseBool(s)
		if err != nil {
			return false
		}
		to.SetBool(b)
	case to.CanInt():
		n, err := strconv.ParseInt(s, 10, to.Type().Bits())
		if err != nil {
			return false
		}
		to.SetInt(n)
	case to.CanUint():
		n, err := strconv.ParseUint(s, 10, to.Type().Bits())
		if err != nil {
			return false
		}
		to.SetUint(n)
	case to.CanFloat():
		f, err := strconv.ParseFloat(s, to.Type().Bits())
		if err != nil {
			return false
		}
		to.SetFloat(f)
	default:
		return false
	}
	return true
}

// text writes a cell as a string that loses nothing.
func text(c hostcall.Cell) string {
	switch c.Kind {
	case hostcall.KindBool:
		return strconv.FormatBool(c.Bool)
	case hostcall.KindInt:
		return strconv.FormatInt(c.Int, 10)
	case hostcall.KindUint:
		return strconv.FormatUint(c.Uint, 10)
	case hostcall.KindFloat:
		if abs := math.Abs(c.Float); abs >= 1e-6 && abs < 1e21 {
			return strconv.FormatFloat(c.Float, 'f', -1, 64)
		}
		return strconv.FormatFloat(c.Float, 'g', -1, 64)
	case hostcall.KindBytes:
		return string(c.Bytes)
	case hostcall.KindTime:
		return c.Time.Format(time.RFC3339Nano)
	}
	return c.Text
}

// timeOf also reads the text forms of dates and times, which is how SQLite keeps them.
func timeOf(c hostcall.Cell) (time.Time, bool) {
	if c.Kind == hostcall.KindTime {
		return c.Time, true
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, time.DateTime + "Z07:00", "2006-01-02T15:04:05", time.DateOnly} {
		if t, err := time.Parse(layout, c.Text); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}

// driverValue narrows a cell to the types that a scanner expects.
func driverValue(c hostcall.Cell) any {
	switch c.Kind {
	case hostcall.KindUint, hostcall.KindDecimal, hostcall.KindUUID, hostcall.KindJSON:
		return text(c)
	}
	return c.Value()
}
