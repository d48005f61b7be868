// Package subject is the loader of the conformance suite. A key is "verb:argument"
// and tells it what to do.
package subject

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/ringfill/ringfill/sdk"
)

// Loader implements all three of the SDK's interfaces.
type Loader struct{}

// Noise returns n bytes that depend only on n.
func Noise(n int) []byte {
	const period = 4099 // a prime, so that a misplaced block shows
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(data[:min(n, period)])
	for done := period; done < n; done *= 2 {
		copy(data[done:], data[:done])
	}
	return data
}

// Load implements sdk.Loader. A key with no verb is its own value.
func (Loader) Load(ctx context.Context, key string) (sdk.Value, error) {
	verb, arg, _ := strings.Cut(key, ":")
	switch verb {
	case "empty":
		return sdk.Value{}, nil
	case "labelled":
		return sdk.Value{Data: []byte("x"), ContentType: "text/csv; charset=utf-8", TTL: 1500 * time.Millisecond, NoStore: true, NoStale: true}, nil
	case "missing":
		return sdk.Value{}, fmt.Errorf("looking: %w", sdk.ErrNotFound)
	case "fail":
		return sdk.Value{Data: []byte("not to be served")}, errors.New(arg)
	case "panic":
		panic(arg)
	case "noise":
		n, err := strconv.Atoi(arg)
		return sdk.Value{Data: Noise(n)}, err
	case "sleep":
		time.Sleep(20 * time.Millisecond)
		return text(key)
	case "clock":
		return text(time.Now().UnixMilli())
	case "deadline":
		deadline, _ := ctx.Deadline()
		return text(deadline.UnixMilli())
	case "wait":
		slog.Info("waiting")
		<-ctx.Done()
		slog.Info("released")
		return sdk.Value{}, ctx.Err()
	case "log":
		slog.With("shelf", 7).WithGroup("book").Warn("about "+arg, "title", arg)
		return text("logged")
	case "setting":
		return text(sdk.Setting(ctx, arg))
	case "fetch":
		res, err := sdk.Fetch(ctx, sdk.Request{URL: arg})
		return sdk.Value{Data: res.Body, ContentType: res.Header.Get("content-type")}, classify(err)
	case "post":
		res, err := sdk.Fetch(ctx, sdk.Request{Method: "POST", URL: arg, Header: sdk.Header{"X-Tag": {"a", "b"}}, Body: []byte("\x00body\xff")})
		return sdk.Value{Data: fmt.Appendf(nil, "%d %q %s", res.Status, res.Header["X-Seen"], res.Body)}, classify(err)
	case "read":
		grant, name, _ := strings.Cut(arg, ":")
		data, err := sdk.ReadFile(ctx, grant, name)
		return sdk.Value{Data: data}, classify(err)
	case "query":
		grant, statement, _ := strings.Cut(arg, ":")
		res, err := sdk.Query(ctx, grant, statement)
		data, _ := json.Marshal(res.Rows)
		return sdk.Value{Data: data}, classify(err)
	case "bind":
		row, err := sdk.QueryRow(ctx, "reader", "SELECT ?, ?, ?, ?, ?", nil, int64(-1<<63), 0.1, arg, []byte{0, 0xff})
		return sdk.Value{Data: fmt.Appendf(nil, "%#v", row.Values())}, classify(err)
	case "exec":
		grant, statement, _ := strings.Cut(arg, ":")
		res, err := sdk.Exec(ctx, grant, statement)
		return sdk.Value{Data: fmt.Appendf(nil, "%+v", res)}, classify(err)
	case "stored":
		var data []byte
		row, err := sdk.QueryRow(ctx, "reader", "SELECT value FROM stored WHERE key = ?", []byte(arg))
		if err == nil {
			err = row.Scan(&data)
		}
		return sdk.Value{Data: data}, err
	}
	return text(key)
}

// Store implements sdk.Storer. A key with no verb goes into the database.
func (Loader) Store(ctx context.Context, key string, v sdk.Value) error {
	verb, arg, _ := strings.Cut(key, ":")
	switch verb {
	case "fail":
		return errors.New(arg)
	case "unsure":
		return fmt.Errorf("no reply: %w", sdk.ErrUnknownOutcome)
	case "panic":
		panic(arg)
	case "put":
		header := sdk.Header{"Content-Type": {v.ContentType}, "X-Ttl": {v.TTL.String()}}
		_, err := sdk.Fetch(ctx, sdk.Request{Method: "PUT", URL: arg, Header: header, Body: v.Data})
		return err
	}
	_, err := sdk.Exec(ctx, "writer", "REPLACE INTO stored VALUES (?, ?)", []byte(key), v.Data)
	return err
}

// ListKeys implements sdk.KeyLister. It lists as many numbers as the setting
// "keys" says, each after a NUL and before a byte that is not UTF-8.
func (Loader) ListKeys(ctx context.Context, yield func(key string) error) error {
	n, err := strconv.Atoi(sdk.Setting(ctx, "keys"))
	for i := 0; i < n && err == nil; i++ {
		err = yield("\x00" + strconv.Itoa(i) + "\xff")
	}
	return err
}

func text(v any) (sdk.Value, error) { return sdk.Value{Data: fmt.Append(nil, v)}, nil }

// classify shows what a host call's error matches on this side of the transport.
func classify(err error) error {
	switch {
	case errors.Is(err, sdk.ErrDenied):
		return fmt.Errorf("[denied] %s", err.Error())
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("[not exist] %s", err.Error())
	}
	return err
}
