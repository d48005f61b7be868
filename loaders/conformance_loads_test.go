package loaders_test

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/loaders/testdata/subject"
)

func conformValues(t *testing.T, r *rig) {
	r.want(t, "plain", "plain")
	r.want(t, "empty", "")
	r.want(t, "sleep:a", "sleep:a")

	got, err := r.Get(within(t, patient), "labelled")
	want := cache.Value{Data: []byte("x"), ContentType: "text/csv; charset=utf-8", TTL: 1500 * time.Millisecond, NoStore: true, NoStale: true}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("Get = %+v, %v; want %+v", got, err, want)
	}

	before := time.Now().UnixMilli()
	now, _ := strconv.ParseInt(r.value(t, "clock"), 10, 64)
	if after := time.Now().UnixMilli(); now < before || now > after {
		t.Errorf("the loader's clock read %d between %d and %d", now, before, after)
	}
	if h := r.Health(); !h.Healthy {
		t.Errorf("Health = %+v", h)
	}
}

func oddKeys() []string {
	var every []byte
	for b := range 256 {
		every = append(every, byte(b))
	}
	return []string{"a b", "a+b", "/a", "a//b", "..", "-rf", "%2F", "a\nb", "\xff", "\x00", "a\x00b", "ключ",
		string(every), strings.Repeat("k", cache.MaxKey)}
}

func conformOddKeys(t *testing.T, r *rig) {
	for _, key := range oddKeys() {
		r.want(t, key, key)
	}
}

func conformLargeValues(t *testing.T, r *rig) {
	r.want(t, fmt.Sprint("noise:", maxValue), string(subject.Noise(maxValue)))
	r.want(t, fmt.Sprint("fetch:", r.origin, "/noise/", maxValue), string(subject.Noise(maxValue)))
	for _, size := range []int{maxValue + 1, 8 * maxValue} {
		if err := r.fails(t, fmt.Sprint("noise:", size), "max_value"); !errors.Is(err, cache.ErrTooLarge) {
			t.Errorf("a value of %d bytes: %v does not match ErrTooLarge", size, err)
		}
	}

	value := subject.Noise(maxValue)
	if err := r.Store(within(t, patient), "put:"+r.origin+"/put", cache.Value{Data: value}); err != nil {
		t.Fatal(err)
	}
	if puts := r.takePuts(); len(puts) != 1 || !strings.HasSuffix(puts[0], "|"+string(value)) {
		t.Errorf("the origin got %d writes, not one with the value", len(puts))
	}
}

func conformErrors(t *testing.T, r *rig) {
	if err := r.fails(t, "missing"); !errors.Is(err, cache.ErrNotFound) {
		t.Errorf("%v does not match ErrNotFound", err)
	}
	// Only ErrNotFound itself is remembered as "no such key".
	for _, key := range []string{"fail:not found", "fail:", "fail:\xff", "read:assets:absent"} {
		if err := r.fails(t, key); errors.Is(err, cache.ErrNotFound) {
			t.Errorf("Get(%q): %v matches ErrNotFound", key, err)
		}
	}
	err := r.fails(t, "fail:the token "+secret+" for postgres://app:pa55word@db/shop was refused", "was refused")
	if text := err.Error(); strings.Contains(text, secret) || strings.Contains(text, "pa55word") {
		t.Errorf("the error shows a secret: %v", err)
	}
}

func conformPanics(t *testing.T, r *rig) {
	var neighbour sync.WaitGroup
	defer neighbour.Wait()
	neighbour.Go(func() { r.want(t, "fetch:"+r.origin+"/held/neighbour", "neighbour") })
	defer close(r.awaitHeld(t).answer)

	if err := r.fails(t, "panic:out of ink", "out of ink"); strings.Contains(err.Error(), "subject.go") {
		t.Errorf("the error holds the stack: %v", err)
	}
	r.log.await(t, "subject.go")
	r.want(t, "next", "next")
}

func conformDeadlines(t *testing.T, r *rig) {
	ctx := within(t, 50*time.Second)
	want, _ := ctx.Deadline()
	v, err := r.Get(ctx, "deadline")
	got, _ := strconv.ParseInt(string(v.Data), 10, 64)
	if err != nil || time.UnixMilli(got).Sub(want).Abs() > 5*time.Second {
		t.Errorf("the loader's deadline is %v, %v; want %v", time.UnixMilli(got), err, want)
	}

	_, err = r.Get(within(t, 100*time.Millisecond), "fetch:"+r.origin+"/held")
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("%v does not match DeadlineExceeded", err)
	}
}

// start runs a Get in the background. The function returned cancels it, and
// requires it to end for that reason.
func (r *rig) start(t *testing.T, key string) (cancel func()) {
	ctx, stop := context.WithCancel(within(t, patient))
	ended := make(chan error, 1)
	go func() {
		_, err := r.Get(ctx, key)
		ended <- err
	}()
	return func() {
		stop()
		if err := <-ended; !errors.Is(err, context.Canceled) {
			t.Errorf("Get(%q): %v does not match Canceled", key, err)
		}
	}
}

func conformCancelling(t *testing.T, r *rig) {
	cancel := r.start(t, "wait")
	r.log.await(t, "msg=waiting")
	cancel()
	r.log.await(t, "msg=released")

	cancel = r.start(t, "fetch:"+r.origin+"/held")
	req := r.awaitHeld(t)
	cancel()
	select {
	case <-req.abandoned:
	case <-within(t, patient/2).Done():
		t.Error("the origin's request outlived its load")
	}
}

// conformManyAtOnce answers no load until all are at the origin, and then
// answers them backwards.
func conformManyAtOnce(t *testing.T, r *rig) {
	var loads sync.WaitGroup
	defer loads.Wait()
	const n = 200
	for i := range n {
		loads.Go(func() { r.want(t, fmt.Sprint("fetch:", r.origin, "/held/", i), strconv.Itoa(i)) })
	}
	for range n {
		defer close(r.awaitHeld(t).answer)
	}
}

func conformLogs(t *testing.T, r *rig) {
	r.want(t, "log:Emma", "logged")
	r.log.await(t, `level=WARN msg="about Emma"`, "shelf=7", "book.title=Emma")
	if !r.ownProcess {
		return // its output is the host's own
	}
	r.value(t, "print:Persuasion")
	r.log.await(t, "out Persuasion", "err Persuasion")

	r.value(t, "log:token "+secret)
	r.value(t, "print:token "+secret)
	r.log.await(t, "about token", "out token", "err token")
	if log := r.log.String(); strings.Contains(log, secret) {
		t.Errorf("the log shows a secret:\n%s", log)
	}
}

func conformClose(t *testing.T, r *rig) {
	ended := make(chan error, 1)
	ctx := within(t, patient)
	go func() {
		_, err := r.Get(ctx, "fetch:"+r.origin+"/held")
		ended <- err
	}()
	r.awaitHeld(t)
	if err := r.Close(); err != nil {
		t.Errorf("Close: %v", err)
	}
	if err := <-ended; err == nil || ctx.Err() != nil {
		t.Errorf("a load in flight ended with %v; want an error at once", err)
	}
	_ = r.fails(t, "after", "closed")
	if h := r.Health(); h.Healthy || h.Instances > 0 {
		t.Errorf("Health after Close = %+v", h)
	}
}
