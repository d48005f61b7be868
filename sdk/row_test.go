package sdk

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/ringfill/ringfill/internal/hostcall"
)

// mirror is a database whose every query returns its arguments, as columns a, b, c...
type mirror struct{ hostcall.Host }

func (mirror) Query(_ context.Context, _, _ string, args []hostcall.Cell) (rows hostcall.Rows, _ error) {
	for i := range args {
		rows.Columns = append(rows.Columns, hostcall.Column{Name: string(rune('a' + i))})
		rows.Rows = [][]hostcall.Cell{args}
	}
	return rows, nil
}

func rowOf(t *testing.T, values ...any) Row {
	t.Helper()
	row, err := QueryRow(hostcall.With(t.Context(), mirror{}), "", "", values...)
	if err != nil {
		t.Fatal(err)
	}
	return row
}

func TestScan(t *testing.T) {
	type id uint16
	noon := time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)
	for _, c := range []struct{ value, want any }{
		{int64(math.MinInt64), int64(math.MinInt64)},
		{uint64(math.MaxUint64), "18446744073709551615"},
		{id(7), id(7)},
		{new(7), new(int8(7))},
		{1, true},
		{0.1, 0.1},
		{Decimal("19.90"), "19.90"},
		{Decimal("19.90"), 19.9},
		{JSON(`{"a":1}`), json.RawMessage(`{"a":1}`)},
		{[]byte(nil), []byte{}},
		{nil, []byte(nil)},
		{(*string)(nil), (*int)(nil)},
		{noon, noon},
		{"2026-01-02 12:00:00", noon},
		{sql.NullString{}, sql.NullInt64{}},
		{UUID("u"), sql.NullString{String: "u", Valid: true}},
	} {
		dest := reflect.New(reflect.TypeOf(c.want))
		if err := rowOf(t, c.value).Scan(dest.Interface()); err != nil || !reflect.DeepEqual(dest.Elem().Interface(), c.want) {
			t.Errorf("%#v was scanned as %#v, %v; want %#v", c.value, dest.Elem(), err, c.want)
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	row := rowOf(t, 300, nil, "secret")
	ctx := hostcall.With(t.Context(), mirror{})
	_, badArgument := Query(ctx, "", "", 1, struct{}{})
	_, noHost := Query(t.Context(), "", "")
	for want, err := range map[string]error{
		`column "a": a int8 cannot hold this int64`: row.Get("a", new(int8)),
		"cannot hold NULL":                          row.Get("b", new(string)),
		"cannot hold this string":                   row.Get("c", new(int)),
		`no column "z"`:                             row.Get("z", new(int)),
		"non-nil pointer":                           row.Get("a", 0),
		"3 columns":                                 row.Scan(new(int)),
		"argument 2":                                badArgument,
		"has no host":                               noHost,
	} {
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("error = %v, want one with %q", err, want)
		}
	}
	if _, err := QueryRow(ctx, "", ""); !errors.Is(err, ErrNotFound) {
		t.Errorf("no row gave %v, want ErrNotFound", err)
	}
}

func TestRowAsJSON(t *testing.T) {
	row := rowOf(t, nil, true, uint64(math.MaxUint64), Decimal("19.90"), Decimal("NaN"), math.Inf(1), `<"`, []byte{0xff},
		JSON(`[1]`), JSON(`{`), time.Unix(0, 5).UTC())
	const want = `{"a":null,"b":true,"c":18446744073709551615,"d":19.90,"e":"NaN","f":"+Inf","g":"<\"","h":"/w==",` +
		`"i":[1],"j":"{","k":"1970-01-01T00:00:00.000000005Z"}`
	if got, err := row.MarshalJSON(); err != nil || string(got) != want {
		t.Errorf("got  %s, %v\nwant %s", got, err, want)
	}
}
