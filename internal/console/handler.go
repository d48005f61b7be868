package console

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"
	"unicode"
)

// Handler returns a slog handler for people. It puts the message first, and
// prints an error or a stack below it, unquoted, so that a compile error is
// easy to read and to click on.
func (c *Console) Handler(level slog.Leveler) slog.Handler {
	r := &record{out: c}
	return handler{r, slog.NewTextHandler(&r.attrs, &slog.HandlerOptions{Level: level})}
}

// A handler leaves attributes and groups to slog's text handler, and arranges
// what that writes.
type handler struct {
	record *record
	text   slog.Handler
}

// A record collects the parts of the log record that is being written.
type record struct {
	out   *Console
	mu    sync.Mutex
	attrs bytes.Buffer
}

func (h handler) Enabled(ctx context.Context, level slog.Level) bool {
	return h.text.Enabled(ctx, level)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.record, h.text.WithAttrs(attrs)}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.record, h.text.WithGroup(name)}
}

func (h handler) Handle(ctx context.Context, in slog.Record) error {
	r := h.record
	r.mu.Lock()
	defer r.mu.Unlock()
	r.attrs.Reset()

	message, rest, _ := strings.Cut(in.Message, "\n")
	blocks := []string{rest}
	short := slog.NewRecord(time.Time{}, in.Level, "", 0)
	in.Attrs(func(a slog.Attr) bool {
		if a.Key == "error" || a.Key == "err" || a.Key == "stack" {
			blocks = append(blocks, a.Value.Resolve().String())
		} else {
			short.AddAttrs(a)
		}
		return true
	})
	if err := h.text.Handle(ctx, short); err != nil {
		return err
	}
	_, attrs, _ := strings.Cut(strings.TrimSpace(r.attrs.String()), `msg=""`)

	var out strings.Builder
	fmt.Fprintf(&out, "%s %-5s %s%s\n", in.Time.Format(time.TimeOnly), in.Level, Printable(message), attrs)
	for _, block := range blocks {
		for line := range strings.Lines(block) {
			fmt.Fprintf(&out, "    %s\n", Printable(strings.ReplaceAll(strings.TrimSuffix(line, "\n"), "\t", "    ")))
		}
	}
	_, err := r.out.Write([]byte(out.String()))
	return err
}

// Printable replaces what could move a terminal's cursor or change its state.
// Keys, and so errors, hold whatever bytes a client sent.
func Printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, s)
}
