package metrics

import (
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ringfill/ringfill/internal/redact"
	"github.com/ringfill/ringfill/internal/status"
)

const (
	keptFailures = 10
	// A group logs logBurst failures in each logWindow, and counts the rest.
	logBurst  = 10
	logWindow = 10 * time.Second

	maxKeyShown    = 120
	maxErrorShown  = 300
	maxErrorLogged = 4 << 10
)

// Failures counts, remembers and logs one group's failed loads and writes.
type Failures struct {
	log *slog.Logger

	mu         sync.Mutex
	counts     map[string]uint64
	recent     []status.Failure // newest first
	windowEnd  time.Time
	logged     int // in this window
	suppressed int // since the last line
}

// NewFailures returns a record that writes to log. The counts of causes start at zero.
func NewFailures(log *slog.Logger, causes ...string) *Failures {
	f := &Failures{log: log, counts: map[string]uint64{}}
	for _, cause := range causes {
		f.counts[cause] = 0
	}
	return f
}

// Add records that op, "load" or "write", failed for key.
func (f *Failures) Add(op, key, cause string, err error) {
	key = Shorten(key, maxKeyShown)
	text := Shorten(redact.Text(err.Error()), maxErrorLogged)
	suppressed, worthLogging := f.record(status.Failure{Time: time.Now(), Key: key, Cause: cause, Message: Summary(text), Count: 1})
	if !worthLogging {
		return
	}
	log := f.log
	if suppressed > 0 {
		log = log.With("suppressed", suppressed)
	}
	log.Warn(op+" failed", "key", key, "cause", cause, "error", text)
}

func (f *Failures) record(failure status.Failure) (suppressed int, worthLogging bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.counts[failure.Cause]++
	if i := slices.IndexFunc(f.recent, func(old status.Failure) bool { return old.Message == failure.Message }); i >= 0 {
		failure.Count += f.recent[i].Count
		f.recent = slices.Delete(f.recent, i, i+1)
	}
	f.recent = slices.Insert(f.recent[:min(len(f.recent), keptFailures-1)], 0, failure)

	if failure.Time.After(f.windowEnd) {
		f.windowEnd, f.logged = failure.Time.Add(logWindow), 0
	}
	if f.logged == logBurst {
		f.suppressed++
		return 0, false
	}
	f.logged++
	suppressed, f.suppressed = f.suppressed, 0
	return suppressed, true
}

// Report returns the counts by cause, and the latest failures.
func (f *Failures) Report() (map[string]uint64, []status.Failure) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return maps.Clone(f.counts), append([]status.Failure{}, f.recent...)
}

// Summary cuts an error's text down to what the status report may show: the
// first line, and so never a stack trace.
func Summary(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	return Shorten(line, maxErrorShown)
}

// Shorten cuts s to about limit bytes, and marks the cut.
func Shorten(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	return strings.ToValidUTF8(s[:limit], "") + "…"
}
