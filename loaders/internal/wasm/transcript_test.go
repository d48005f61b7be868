package wasm

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/internal/testkit"
	"github.com/ringfill/ringfill/internal/wire/loaderpb"
	"github.com/ringfill/ringfill/loaders/internal/guestlog"
	"github.com/ringfill/ringfill/loaders/internal/sandbox"
	"github.com/ringfill/ringfill/loaders/internal/session"
)

var update = flag.Bool("update", false, "record the loader protocol's transcript again")

// recorder writes down the frames that pass, as bytes and as the protobuf library reads them.
type recorder struct {
	*session.Session
	transcript logBuffer
}

func (r *recorder) note(sender string, data []byte) {
	var frame loaderpb.Frame
	if err := proto.Unmarshal(data, &frame); err != nil {
		r.Fail(err)
	}
	// prototext varies its spacing on purpose.
	text := strings.Join(strings.Fields(prototext.MarshalOptions{}.Format(&frame)), " ")
	fmt.Fprintf(&r.transcript, "%-5s %s\n      %x\n", sender, text, data)
}

func (r *recorder) Next() []byte {
	data := r.Session.Next()
	if data != nil {
		r.note("host", data)
	}
	return data
}

func (r *recorder) Deliver(data []byte) error {
	r.note("guest", data)
	return r.Session.Deliver(data)
}

// cannedHost gives every kind of answer.
type cannedHost struct{ hostcall.Host }

func (cannedHost) Fetch(context.Context, hostcall.Request) (hostcall.Response, error) {
	return hostcall.Response{Status: 200, Header: map[string][]string{"Vary": {"a", "b"}}, Body: []byte("body")}, nil
}

func (cannedHost) ReadFile(_ context.Context, _, name string) ([]byte, error) {
	if name == "secret" {
		return nil, hostcall.ErrDenied
	}
	return []byte("contents"), nil
}

func (cannedHost) Query(_ context.Context, _, _ string, args []hostcall.Cell) (hostcall.Rows, error) {
	rows := hostcall.Rows{Rows: [][]hostcall.Cell{args[:3]}}
	for _, name := range []string{"a", "b", "c"} {
		rows.Columns = append(rows.Columns, hostcall.Column{Name: name, Type: "ANY"})
	}
	return rows, nil
}

func (cannedHost) Exec(context.Context, string, string, []hostcall.Cell) (hostcall.ExecResult, error) {
	return hostcall.ExecResult{RowsAffected: 1, LastInsertID: 2}, nil
}

// Loaders are built once and run under later hosts, so these bytes are a promise.
func TestTranscriptIsUnchanged(t *testing.T) {
	env := testEnv(t)
	env.Host, env.Settings = cannedHost{}, map[string]string{"keys": "2"}
	r := &recorder{Session: session.New(env, guestlog.New(slog.New(slog.NewTextHandler(new(logBuffer), nil))))}
	instance, ended := compiledGuest(t).NewInstance(), make(chan struct{})
	go func() {
		defer close(ended)
		r.Fail(instance.Run(r.Context(), sandbox.Program{Args: []string{"loader"}, Mailbox: r}))
	}()
	defer func() { r.Fail(nil); <-ended }()

	ctx := t.Context()
	play := func(task *session.Task) {
		defer task.End()
		done := make(chan struct{})
		r.Begin(task, func(cache.Value, error) { close(done) })
		select {
		case <-done:
		case <-r.Done():
			t.Fatal(r.Err())
		}
	}
	for _, key := range []string{"\x00\xff", "missing", "fetch:url", "file:page", "file:secret", "sql", "log:k"} {
		play(session.NewLoad(ctx, key))
	}
	play(session.NewStore(ctx, "k", cache.Value{Data: []byte("v"), ContentType: "text/plain"}))
	play(session.NewListing(ctx, func(string) error { return nil }))
	waiting := r.Begin(session.NewLoad(ctx, "wait"), nil)
	testkit.Eventually(t, "the load waits", func() bool { return strings.Contains(r.transcript.String(), "waiting") })
	waiting.Abandon()
	testkit.Eventually(t, "the cancelled load ends", func() bool { return r.State().Running == 0 })
	if err := r.Ping(ctx); err != nil {
		t.Fatal(err)
	}

	const golden = "../../../proto/testdata/loader-transcript.txt"
	got := r.transcript.String()
	if *update {
		if err := os.WriteFile(golden, []byte(got), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if want, err := os.ReadFile(golden); err != nil || got != string(want) {
		t.Errorf("the conversation is no longer the one in %s (%v). If old loaders still work, run the test with -update.\n%s", golden, err, got)
	}
}
