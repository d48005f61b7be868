package guestlog

import (
	"bytes"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringfill/ringfill/internal/wire"
)

func capture() (*Log, *bytes.Buffer) {
	var out bytes.Buffer
	return New(slog.New(slog.NewTextHandler(&out, nil)).With("group", "g")), &out
}

func TestFloodIsCutToTheRateAndHidesNoReport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, out := capture()
		stream := log.Stream("stdout")
		flood := func() (passed int) {
			out.Reset()
			fmt.Fprint(stream, strings.Repeat("flood\n", 10_000))
			return strings.Count(out.String(), "msg=flood")
		}
		if got := flood(); got != burst {
			t.Errorf("%d lines passed at once, want %d", got, burst)
		}
		time.Sleep(time.Second)
		if got := flood(); got != perSecond || !strings.Contains(out.String(), "dropped=9499") {
			t.Errorf("a second later %d passed, want %d and a count of the dropped:\n%.300s", got, perSecond, out)
		}
		log.Report(slog.LevelError, "crash")
		if !strings.Contains(out.String(), "msg=crash") {
			t.Error("the flood hid a report")
		}
	})
}

func TestStreamJoinsAndCutsLines(t *testing.T) {
	log, out := capture()
	s := log.Stream("stderr")
	for _, part := range []string{"on", "e\r\n\npanic: no\n", strings.Repeat("x", maxLine), "\n", strings.Repeat("y", 1<<20), "\nlast"} {
		fmt.Fprint(s, part)
	}
	s.Close()
	for _, want := range []string{"one", `"panic: no"`, strings.Repeat("x", maxLine), strings.Repeat("y", maxLine) + "…", "last"} {
		if !strings.Contains(out.String(), "msg="+want+" group=g stream=stderr\n") {
			t.Errorf("no line %.20s", want)
		}
	}
	if lines := strings.Count(out.String(), "\n"); lines != 5 || s.Fatal() != "panic: no" {
		t.Errorf("%d lines, and Fatal = %q", lines, s.Fatal())
	}
}

func TestRecordIsBoundedAndCannotPoseAsTheHost(t *testing.T) {
	log, out := capture()
	huge := strings.Repeat("x", 1<<20)
	attrs := append([]wire.Pair{{Name: "group", Value: "other"}}, slices.Repeat([]wire.Pair{{Name: huge, Value: huge}}, 1000)...)
	log.Record(&wire.Log{Level: 1000, Message: "a\nb" + huge, Attrs: attrs})
	log.Record(&wire.Log{Level: int32(slog.LevelDebug), Message: "below the level"})
	got := out.String()
	if len(got) > 3*maxLine || strings.Count(got, "\n") != 1 || !strings.Contains(got, "level=ERROR ") || !strings.Contains(got, " loader.group=other") {
		t.Errorf("%d bytes: %.200s", len(got), got)
	}
}
