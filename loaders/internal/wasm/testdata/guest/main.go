//go:build wasip1

// Guest is a loader whose key is a script: steps separated by commas, each a
// verb and perhaps an argument after a colon. Its value is what the last step
// that yields one yielded, or else the key.
//
// With the setting "origin" it is an ordinary loader instead, which fetches that
// URL followed by the key in hexadecimal.
package main

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"time"
	"unsafe"

	"github.com/ringfill/ringfill/sdk"
)

//go:wasmimport ringfill send
func rawSend(address, size uint32)

var (
	instance = rand.Text()
	hoard    [][]byte
	counter  int
)

type loader struct{}

func main() { sdk.Serve(loader{}) }

func (loader) Load(ctx context.Context, key string) (sdk.Value, error) {
	if origin := sdk.Setting(ctx, "origin"); origin != "" {
		res, err := sdk.Fetch(ctx, sdk.Request{URL: origin + hex.EncodeToString([]byte(key))})
		return sdk.Value{Data: res.Body}, err
	}
	v := sdk.Value{Data: []byte(key)}
	for step := range strings.SplitSeq(key, ",") {
		verb, arg, _ := strings.Cut(step, ":")
		if err := run(ctx, verb, arg, &v); err != nil {
			return sdk.Value{}, err
		}
	}
	return v, nil
}

// Store runs its key as a script, then hands the value to the origin.
func (l loader) Store(ctx context.Context, key string, v sdk.Value) error {
	if _, err := l.Load(ctx, key); err != nil {
		return err
	}
	_, err := sdk.Fetch(ctx, sdk.Request{Method: "PUT", URL: key, Body: v.Data})
	return err
}

func (loader) ListKeys(ctx context.Context, yield func(string) error) error {
	n, _ := strconv.Atoi(sdk.Setting(ctx, "keys"))
	for i := range n {
		if err := yield(strconv.Itoa(i)); err != nil {
			return err
		}
	}
	return nil
}

func run(ctx context.Context, verb, arg string, v *sdk.Value) error {
	var n int
	var d time.Duration
	if arg != "" && arg[0] <= '9' { // parsing is kept out of the benchmarks
		n, _ = strconv.Atoi(arg)
		d, _ = time.ParseDuration(arg)
	}
	switch verb {
	case "fetch":
		res, err := sdk.Fetch(ctx, sdk.Request{URL: arg})
		v.Data = res.Body
		return err
	case "fanout":
		var wg sync.WaitGroup
		errs := make([]error, n)
		for i := range n {
			wg.Go(func() { _, errs[i] = sdk.Fetch(ctx, sdk.Request{URL: strconv.Itoa(i)}) })
		}
		wg.Wait()
		return errors.Join(errs...)
	case "missing":
		return sdk.ErrNotFound
	case "wait":
		slog.Info("waiting")
		<-ctx.Done()
		return ctx.Err()
	case "file":
		data, err := sdk.ReadFile(ctx, "assets", arg)
		*v = sdk.Value{Data: data, ContentType: "text/plain", TTL: time.Minute, NoStore: true}
		return err
	case "sql":
		row, err := sdk.QueryRow(ctx, "main", "SELECT", nil, true, -1, uint(1), 0.5, sdk.Decimal("1.50"), "text", []byte{0xff},
			time.Unix(1, 2).UTC(), sdk.UUID("uuid"), sdk.JSON("{}"))
		if err == nil {
			_, err = sdk.Exec(ctx, "main", "UPDATE")
			v.Data = fmt.Append(nil, row.Values()[2])
		}
		return err
	case "size":
		v.Data = make([]byte, n)
	case "instance":
		v.Data = []byte(instance)
	case "now":
		v.Data = strconv.AppendInt(nil, time.Now().UnixNano(), 10)
	case "sleep":
		time.Sleep(d)
	case "compute":
		for end := time.Now().Add(d); time.Now().Before(end); {
		}
	case "files":
		_, err := os.ReadDir("/")
		v.Data = fmt.Append(nil, err != nil, len(os.Environ()))
	case "log":
		slog.With("key", arg).WithGroup("g").Warn("from slog", "n", 1)
		fmt.Println("from stdout")
	default:
		misbehave(verb, n)
	}
	return nil
}

func misbehave(verb string, n int) {
	switch verb {
	case "panic":
		panic("on purpose")
	case "goexit":
		runtime.Goexit()
	case "stray-panic":
		go panic("in another goroutine")
		select {}
	case "exit":
		os.Exit(n)
	case "trap":
		counter = *(*int)(unsafe.Add(nil, 0xfffffff0))
	case "loop":
		for {
			counter++
		}
	case "churn":
		for {
			hoard = [][]byte{make([]byte, 4096)}
		}
	case "recurse":
		counter = recurse(0)
	case "hog":
		for {
			hoard = append(hoard, make([]byte, 1<<20))
		}
	case "flood":
		for {
			fmt.Println("flood")
			slog.Info("flood")
		}
	case "garbage":
		sendBytes([]byte{0xff, 0xff, 0xff})
	case "forge":
		sendBytes([]byte{0x08, 0xff, 0xff, 0xff, 0x7f, 0x32, 0x00}) // a result for a call that was never issued
	case "oversize":
		sendBytes(make([]byte, 18<<20))
	case "wild":
		rawSend(0xfffffff0, 64)
	}
}

func recurse(depth int) int { return recurse(depth+1) + 1 }

func sendBytes(frame []byte) {
	hoard = [][]byte{frame} // on the heap, where it does not move
	rawSend(uint32(uintptr(unsafe.Pointer(&frame[0]))), uint32(len(frame)))
}
