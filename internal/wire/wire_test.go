package wire

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/internal/wire/loaderpb"
)

type sample struct {
	body Body
	text string // the same, in protobuf's text format
}

// samples sets every field of the schema.
func samples() []sample {
	cells := []hostcall.Cell{
		{},
		{Kind: hostcall.KindBool},
		{Kind: hostcall.KindInt, Int: math.MinInt64},
		{Kind: hostcall.KindUint, Uint: math.MaxUint64},
		{Kind: hostcall.KindFloat, Float: -0.5},
		{Kind: hostcall.KindDecimal, Text: "19.90"},
		{Kind: hostcall.KindText},
		{Kind: hostcall.KindBytes, Bytes: []byte{0xff}},
		{Kind: hostcall.KindTime, Time: time.Unix(-5, 6).In(time.FixedZone("", -3600))},
		{Kind: hostcall.KindUUID, Text: "u"},
		{Kind: hostcall.KindJSON, Text: "{}"},
	}
	const cellsText = `[{}, {boolean: false}, {signed: -9223372036854775808}, {unsigned: 18446744073709551615}, {real: -0.5},
		{decimal: "19.90"}, {text: ""}, {blob: "\xff"}, {time {seconds: -5 nanos: 6 offset: -3600}}, {uuid: "u"}, {json: "{}"}]`
	header := map[string][]string{"B": {"1", ""}, "A": {"\xff"}}
	const headerText = `header: [{name: "A" value: "\xff"}, {name: "B" value: "1"}, {name: "B"}]`
	value := Value{Data: []byte("d"), ContentType: "t", TTL: -1, NoStore: true, NoStale: true}
	const valueText = `value {data: "d" content_type: "t" ttl: -1 no_store: true no_stale: true}`

	return []sample{
		{
			&Hello{Version: 1, CanStore: true, CanList: true, MaxLoads: 2, MaxValue: 3, MaxFrame: 4, LogLevel: -4, Settings: []Pair{{"a", "b"}}},
			`hello {version: 1 can_store: true can_list: true max_loads: 2 max_value: 3 max_frame: 4 log_level: -4 settings {name: "a" value: "b"}}`,
		},
		{&Load{Deadline: 5, Key: "\x00\xff"}, `load {deadline: 5 key: "\x00\xff"}`},
		{&Store{Load{5, "k"}, value}, `store {deadline: 5 key: "k" ` + valueText + `}`},
		{&ListKeys{Deadline: 5}, `list_keys {deadline: 5}`},
		{&Result{Value: value}, `result {` + valueText + `}`},
		{&Result{Err: &Error{CodeTooLarge, "m", "s"}}, `result {error {code: TOO_LARGE message: "m" stack: "s"}}`},
		{&Cancel{}, `cancel {}`},
		{&Ping{}, `ping {}`},
		{&Log{Level: 8, Message: "m", Attrs: []Pair{{"a", "b"}}}, `log {level: 8 message: "m" attrs {name: "a" value: "b"}}`},
		{&HostCall{1, &Fetch{"PUT", "u", header, []byte("b")}}, `host_call {parent: 1 fetch {method: "PUT" url: "u" body: "b" ` + headerText + `}}`},
		{&HostCall{1, &ReadFile{"g", "n"}}, `host_call {parent: 1 read_file {grant: "g" name: "n"}}`},
		{&HostCall{1, &Query{Statement{"g", "s", cells}}}, `host_call {parent: 1 query {grant: "g" text: "s" args: ` + cellsText + `}}`},
		{&HostCall{1, &Exec{}}, `host_call {parent: 1 exec {}}`},
		{&HostCall{1, &Keys{[]string{"a", ""}}}, `host_call {parent: 1 keys {keys: ["a", ""]}}`},
		{&HostReply{Err: &Error{}}, `host_reply {error {}}`},
		{&HostReply{Response: hostcall.Response{Status: 200, Header: header, Body: []byte("b")}}, `host_reply {response {status: 200 body: "b" ` + headerText + `}}`},
		{&HostReply{File: []byte("f")}, `host_reply {file: "f"}`},
		{
			&HostReply{Rows: hostcall.Rows{Columns: []hostcall.Column{{Name: "c", Type: "t"}}, Rows: [][]hostcall.Cell{cells}}},
			`host_reply {rows {columns {name: "c" value: "t"} rows {cells: ` + cellsText + `}}}`,
		},
		{&HostReply{Exec: hostcall.ExecResult{RowsAffected: 1, LastInsertID: -2}}, `host_reply {exec {rows_affected: 1 last_insert_id: -2}}`},
	}
}

func TestAgreesWithTheProtobufLibrary(t *testing.T) {
	all := samples()
	// Around each size at which a nested length takes another byte.
	for _, edge := range []int{1 << 7, 1 << 14} {
		for size := edge - 8; size <= edge; size++ {
			data := strings.Repeat("x", size)
			all = append(all, sample{&Result{Value: Value{Data: []byte(data)}}, `result {value {data: "` + data + `"}}`})
		}
	}
	for _, s := range all {
		var want, got loaderpb.Frame
		if err := prototext.Unmarshal([]byte("id: 300 "+s.text), &want); err != nil {
			t.Fatal(err)
		}
		frame := Frame{ID: 300, Body: s.body}
		if err := proto.Unmarshal(frame.Append(nil), &got); err != nil || !proto.Equal(&got, &want) {
			t.Errorf("the library read %.200v, %v\nwant %.200s", &got, err, s.text)
		}
		theirs, err := proto.Marshal(&want)
		if err != nil {
			t.Fatal(err)
		}
		unknown := []byte{0xf8, 0x01, 7, 0xfa, 0x01, 1, 0} // field 31, as a number and as bytes
		if decoded, err := Decode(append(theirs, unknown...), Host|Guest); err != nil || !reflect.DeepEqual(decoded, frame) {
			t.Errorf("%.200s was decoded as %.200v, %v", s.text, decoded.Body, err)
		}
	}
}

func TestBatch(t *testing.T) {
	frames := [][]byte{Frame{1, &Ping{}}.Append(nil), Frame{2, &Cancel{}}.Append(nil)}
	batch := AppendToBatch(AppendToBatch(nil, frames[0]), frames[1])
	var theirs loaderpb.Batch
	if err := proto.Unmarshal(batch, &theirs); err != nil || len(theirs.Frames) != 2 || theirs.Frames[1].Id != 2 {
		t.Errorf("the library read %v, %v", &theirs, err)
	}
	var got [][]byte
	collect := func(frame []byte) error { got = append(got, frame); return nil }
	if err := SplitBatch(batch, collect); err != nil || !slices.EqualFunc(got, frames, bytes.Equal) {
		t.Errorf("split into %x, %v", got, err)
	}
	if err := SplitBatch(batch[:len(batch)-1], collect); err == nil {
		t.Error("a truncated batch was accepted")
	}
}

func TestListsFromAGuestAreBounded(t *testing.T) {
	for _, c := range []struct {
		limit int
		body  func(n int) Body
	}{
		{MaxPairs, func(n int) Body { return &Log{Attrs: make([]Pair, n)} }},
		{MaxPairs, func(n int) Body { return &HostCall{Op: &Fetch{Header: map[string][]string{"": make([]string, n)}}} }},
		{MaxArgs, func(n int) Body { return &HostCall{Op: &Exec{Statement{Args: make([]hostcall.Cell, n)}}} }},
		{MaxKeys, func(n int) Body { return &HostCall{Op: &Keys{make([]string, n)}} }},
		{maxSettings, func(n int) Body { return &Hello{Settings: make([]Pair, n)} }},
	} {
		for _, n := range []int{c.limit, c.limit + 1, 4 * c.limit} {
			if _, err := Decode(Frame{Body: c.body(n)}.Append(nil), Guest); (err != nil) != (n > c.limit) {
				t.Errorf("%T with %d of at most %d: %v", c.body(0), n, c.limit, err)
			}
		}
	}
}

func TestErrorsKeepTheirKindAndText(t *testing.T) {
	kinds := []error{hostcall.ErrDenied, hostcall.ErrUnknownOutcome, fs.ErrNotExist, context.Canceled, context.DeadlineExceeded}
	for _, kind := range append(kinds, errors.New("other")) {
		sent := fmt.Errorf("why: %w", kind)
		got := NewError(sent)
		for _, other := range kinds {
			if errors.Is(got, other) != errors.Is(sent, other) || got.Error() != sent.Error() {
				t.Errorf("%q became %q with code %d", sent, got, got.Code)
			}
		}
	}
}

// Whatever is decoded must be written so that the library reads it, and so
// that the library's own encoding of that decodes to the same.
func FuzzDecode(f *testing.F) {
	for _, s := range samples() {
		f.Add(Frame{ID: 1, Body: s.body}.Append(nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, err := Decode(data, Host|Guest)
		if err != nil || frame.Body == nil {
			return
		}
		ours := frame.Append(nil)
		var parsed loaderpb.Frame
		if err := proto.Unmarshal(ours, &parsed); err != nil {
			t.Fatalf("the library refuses %x: %v", ours, err)
		}
		theirs, err := proto.Marshal(&parsed)
		if err != nil {
			t.Fatal(err)
		}
		again, err := Decode(theirs, Host|Guest)
		if err != nil || !bytes.Equal(again.Append(nil), ours) {
			t.Fatalf("%x came back from the library as %+v, %v", ours, again.Body, err)
		}
	})
}
