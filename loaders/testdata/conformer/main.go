// Conformer serves the conformance suite's loader, as wasm or as a plugin. It
// adds the verbs that only a loader with a process of its own can have.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/ringfill/ringfill/loaders/testdata/subject"
	"github.com/ringfill/ringfill/sdk"
)

func main() {
	fmt.Print(os.Getenv("PRINT_FIRST"))
	if reason := os.Getenv("FAIL_FIRST"); reason != "" {
		log.Fatal(reason)
	}
	if _, err := os.Stat(os.Getenv("FAIL_WHILE")); err == nil {
		os.Exit(1)
	}
	if os.Getenv("HANG_FIRST") != "" {
		fmt.Println("hanging", os.Getpid())
		time.Sleep(time.Minute)
	}
	if what := os.Getenv("SEND_FIRST"); what != "" {
		babble(what)
	}
	defer fmt.Println("main returned")
	sdk.Serve(loader{})
}

type loader struct{ subject.Loader }

func (l loader) Load(ctx context.Context, key string) (sdk.Value, error) {
	verb, arg, _ := strings.Cut(key, ":")
	switch verb {
	case "print":
		fmt.Println("out", arg)
		fmt.Fprintln(os.Stderr, "err", arg)
	case "exit":
		os.Exit(3)
	case "fatal":
		log.Fatal(arg)
	case "crash":
		go panic(arg)
		time.Sleep(time.Minute)
	case "hang":
		time.Sleep(time.Minute)
	case "spin":
		for {
		}
	case "environ":
		return sdk.Value{Data: []byte(strings.Join(os.Environ(), "\n"))}, nil
	}
	if value, ok := native(verb); ok {
		return sdk.Value{Data: []byte(value)}, nil
	}
	return l.Loader.Load(ctx, key)
}

// Store exits after the write, before it can say so, if the value tells it to.
func (l loader) Store(ctx context.Context, key string, v sdk.Value) error {
	err := l.Loader.Store(ctx, key, v)
	if string(v.Data) == "then exit" {
		os.Exit(3)
	}
	return err
}
