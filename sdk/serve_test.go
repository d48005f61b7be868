package sdk

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringfill/ringfill/internal/wire"
)

// scriptedHost is a transport whose other end the test plays.
type scriptedHost struct {
	t        *testing.T
	in, sent chan []byte
}

func (h *scriptedHost) Recv() ([]byte, error) {
	if frame, ok := <-h.in; ok {
		return frame, nil
	}
	return nil, io.EOF
}

func (h *scriptedHost) Send(frame []byte) error {
	h.sent <- bytes.Clone(frame)
	return nil
}

func (h *scriptedHost) say(id uint64, body wire.Body) {
	h.in <- wire.Frame{ID: id, Body: body}.Append(nil)
}

func hear[B wire.Body](h *scriptedHost) (uint64, B) {
	h.t.Helper()
	f, err := wire.Decode(<-h.sent, wire.Guest)
	body, ok := f.Body.(B)
	if !ok {
		h.t.Fatalf("the guest sent %#v, %v; want a %T", f.Body, err, body)
	}
	return f.ID, body
}

// talk also shows that the guest's goroutines end with the conversation, since
// synctest fails if any is left.
func talk(t *testing.T, load LoaderFunc, script func(*testing.T, *scriptedHost)) {
	defer slog.SetDefault(slog.Default())
	synctest.Test(t, func(t *testing.T) {
		h := &scriptedHost{t: t, in: make(chan []byte), sent: make(chan []byte, 1000)}
		defer close(h.in)
		go func() {
			if err := converse(load, h); err != nil {
				t.Error(err)
			}
		}()
		hear[*wire.Hello](h)
		h.say(0, &wire.Hello{Version: wire.Version, MaxValue: 100, MaxFrame: 1000})
		script(t, h)
	})
}

func TestContextEndsWithItsCause(t *testing.T) {
	load := func(ctx context.Context, key string) (Value, error) {
		if key == "child" {
			var cancel context.CancelFunc
			ctx, cancel = context.WithCancel(ctx)
			defer cancel()
		}
		if key == "detached" {
			ctx = context.WithoutCancel(ctx)
		}
		_, err := ReadFile(ctx, "", "")
		if key != "detached" {
			<-ctx.Done()
		}
		return Value{}, err
	}
	for _, key := range []string{"own", "child", "detached"} {
		for wait, want := range map[time.Duration]wire.Code{0: wire.CodeCanceled, time.Second: wire.CodeDeadlineExceeded} {
			talk(t, load, func(t *testing.T, h *scriptedHost) {
				h.say(1, &wire.Load{Key: key, Deadline: time.Now().Add(time.Second).UnixNano()})
				hear[*wire.HostCall](h)
				time.Sleep(wait)
				h.say(1, &wire.Cancel{})
				for synctest.Wait(); len(h.sent) > 1; {
					hear[*wire.Cancel](h)
				}
				if _, result := hear[*wire.Result](h); result.Err == nil || result.Err.Code != want {
					t.Errorf("%s, cancelled after %v: %+v, want code %d", key, wait, result.Err, want)
				}
			})
		}
	}
}

func TestHostCallThatIsGivenUp(t *testing.T) {
	talk(t, func(ctx context.Context, _ string) (Value, error) {
		short, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		if _, err := Exec(short, "", ""); !errors.Is(err, ErrUnknownOutcome) || !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("an Exec that timed out: %v", err)
		}
		if _, err := Fetch(ctx, Request{Body: make([]byte, 1000)}); err == nil || !strings.Contains(err.Error(), "limit of 1000") {
			t.Errorf("a Fetch larger than a frame: %v", err)
		}
		_, err := ReadFile(ctx, "", "")
		if !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("a missing file: %v", err)
		}
		return Value{}, err
	}, func(t *testing.T, h *scriptedHost) {
		h.say(1, &wire.Load{})
		late, _ := hear[*wire.HostCall](h)
		if id, _ := hear[*wire.Cancel](h); id != late {
			t.Errorf("it cancelled call %d, not %d", id, late)
		}
		file, _ := hear[*wire.HostCall](h)
		h.say(late, &wire.HostReply{})
		h.say(file, &wire.HostReply{Err: wire.NewError(fs.ErrNotExist)})
		if _, result := hear[*wire.Result](h); result.Err.Code != wire.CodeFailed {
			t.Errorf("a missing file was passed on with code %d, as if the key were missing", result.Err.Code)
		}
	})
}

func TestWaitingLoadsDoNotHoldUpOthers(t *testing.T) {
	talk(t, func(_ context.Context, key string) (Value, error) {
		time.Sleep(time.Second)
		return Value{Data: []byte(key)}, nil
	}, func(t *testing.T, h *scriptedHost) {
		const n = maxIdleRunners + 100
		for round := range uint64(2) {
			start := time.Now()
			for i := range uint64(n) {
				h.say(round*n+i, &wire.Load{Key: "k"})
			}
			for range n {
				hear[*wire.Result](h)
			}
			if took := time.Since(start); took != time.Second {
				t.Errorf("%d loads of a second each took %v", n, took)
			}
		}
	})
}

// Either package would double or triple a loader's size and compile time.
func TestWasmBuildIsLight(t *testing.T) {
	cmd := exec.Command("go", "list", "-deps", ".")
	cmd.Env = append(os.Environ(), "GOOS=wasip1", "GOARCH=wasm")
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	deps := strings.Fields(string(out))
	heavy := func(pkg string) bool { return pkg == "net/http" || strings.HasPrefix(pkg, "google.golang.org/") }
	if i := slices.IndexFunc(deps, heavy); i >= 0 {
		t.Errorf("the wasm build imports %s", deps[i])
	}
}
