package metrics

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestFailuresAreCountedInFullAndLoggedInPart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		f := NewFailures(slog.New(slog.NewTextHandler(&log, nil)), "timeout")
		for i := range 1000 {
			f.Add("load", "k", "failed", fmt.Errorf("error %d", i))
		}
		if lines := strings.Count(log.String(), "\n"); lines != logBurst {
			t.Errorf("%d lines were logged", lines)
		}
		time.Sleep(logWindow + 1)
		f.Add("load", "k", "failed", errors.New("error 995"))
		if !strings.Contains(log.String(), "suppressed=990") {
			t.Errorf("the log does not say what it left out:\n%s", &log)
		}

		counts, recent := f.Report()
		if zero, listed := counts["timeout"]; counts["failed"] != 1001 || zero != 0 || !listed {
			t.Errorf("counts are %v", counts)
		}
		if len(recent) != keptFailures || recent[0].Message != "error 995" || recent[0].Count != 2 || recent[1].Message != "error 999" {
			t.Errorf("recent failures are %+v", recent)
		}
	})
}

func TestFailuresShowNoSecretOrStack(t *testing.T) {
	var log bytes.Buffer
	f := NewFailures(slog.New(slog.NewTextHandler(&log, nil)))
	f.Add("load", "a\nlevel=ERROR"+strings.Repeat("k", 4000), "failed", errors.New("postgres://u:hunter22@db/x refused\ngoroutine 1 [running]"))
	_, recent := f.Report()
	if shown := fmt.Sprint(recent); strings.Contains(shown, "hunter22") || strings.Contains(shown, "goroutine") || len(shown) > 500 {
		t.Errorf("the report has %s", shown)
	}
	if text := log.String(); strings.Contains(text, "hunter22") || strings.Count(text, "\n") != 1 || !strings.Contains(text, "goroutine") {
		t.Errorf("the log has %s", text)
	}
}

func TestLatencyBucketsIncludeTheirBound(t *testing.T) {
	l := NewLatency()
	for _, took := range []time.Duration{0, 100 * time.Microsecond, 101 * time.Microsecond, time.Minute} {
		l.Observe(took)
	}
	if h := l.Report(); h.Counts[0] != 2 || h.Counts[1] != 1 || h.Counts[len(h.Bounds)] != 1 || h.SumSeconds != 60.000201 {
		t.Errorf("the histogram is %+v", h)
	}
}
