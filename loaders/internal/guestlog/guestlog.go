// Package guestlog passes what a loader logs or prints to the host's log, at a
// bounded rate and in lines of bounded size, so that no loader can fill a disk
// or drown out the rest of the node.
package guestlog

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/ringfill/ringfill/internal/wire"
)

const (
	// A loader may log a burst of lines at once and then a steady number a
	// second. A long line counts as one for each lineUnit bytes.
	burst     = 500
	perSecond = 100
	lineUnit  = 256

	maxLine  = 4 << 10 // bytes of a message, and of its attributes together
	maxStack = 16 << 10
	maxAttrs = 32
)

// Log is the log of one loader, shared by all its instances.
type Log struct {
	logger *slog.Logger
	// Reports have their own allowance, so that a flood of lines cannot hide a crash.
	lines, reports allowance
}

// New returns a Log that writes to logger.
func New(logger *slog.Logger) *Log { return &Log{logger: logger} }

// Level returns the lowest level that the log keeps.
func (l *Log) Level() slog.Level {
	level := slog.LevelDebug
	for level < slog.LevelError && !l.logger.Enabled(context.Background(), level) {
		level += slog.LevelInfo - slog.LevelDebug
	}
	return level
}

// Record logs a line that the loader sent.
func (l *Log) Record(line *wire.Log) {
	level := min(max(slog.Level(line.Level), slog.LevelDebug), slog.LevelError)
	if !l.logger.Enabled(context.Background(), level) {
		return
	}
	var attrs []slog.Attr
	room := maxLine
	for _, a := range line.Attrs[:min(len(line.Attrs), maxAttrs)] {
		name := attrName(a.Name)
		value := Clip(a.Value, max(room, 0))
		room -= len(name) + len(value)
		attrs = append(attrs, slog.String(name, value))
	}
	message := Clip(line.Message, maxLine)
	l.write(&l.lines, len(message)+maxLine-room, level, message, attrs...)
}

// attrName keeps a loader from passing its attributes off as the host's.
func attrName(name string) string {
	switch name {
	case slog.TimeKey, slog.LevelKey, slog.MessageKey, slog.SourceKey, "group":
		return "loader." + name
	}
	return Clip(name, 64)
}

// Report logs what the host has to say about the loader, such as a crash.
func (l *Log) Report(level slog.Level, message string, attrs ...slog.Attr) {
	size := 0
	for i, a := range attrs {
		attrs[i] = slog.String(a.Key, Clip(a.Value.String(), maxStack))
		size += len(attrs[i].Value.String())
	}
	l.write(&l.reports, size, level, message, attrs...)
}

func (l *Log) write(from *allowance, size int, level slog.Level, message string, attrs ...slog.Attr) {
	ok, dropped := from.take(1 + size/lineUnit)
	if dropped > 0 {
		l.logger.Warn("the loader logs too fast, so lines are being dropped", "dropped", dropped)
	}
	if ok {
		l.logger.LogAttrs(context.Background(), level, message, attrs...)
	}
}

// Clip returns s as valid UTF-8, cut to about limit bytes and marked if it was cut.
func Clip(s string, limit int) string {
	if len(s) > limit {
		s = s[:limit] + "…"
	}
	return strings.ToValidUTF8(s, "\uFFFD")
}

// allowance is a token bucket that counts what it turns away. Its zero value is full.
type allowance struct {
	mu       sync.Mutex
	fullAt   time.Time // when the bucket will have refilled
	dropped  int
	noticeAt time.Time // when drops may next be reported
}

// take reports whether a line of the given cost may pass, and how many dropped
// lines to report now: the first at once, then at most one notice a second.
func (a *allowance) take(cost int) (ok bool, dropped int) {
	const token = time.Second / perSecond
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	owed := max(a.fullAt.Sub(now), 0) + time.Duration(cost)*token
	if ok = owed <= burst*token; ok {
		a.fullAt = now.Add(owed)
	} else {
		a.dropped++
	}
	if a.dropped > 0 && !now.Before(a.noticeAt) {
		dropped, a.dropped, a.noticeAt = a.dropped, 0, now.Add(time.Second)
	}
	return ok, dropped
}
