package sdk

import (
	"context"
	"log/slog"
	"slices"

	"github.com/ringfill/ringfill/internal/wire"
)

// logHandler sends log/slog records to the host, with their attributes as text.
type logHandler struct {
	guest  *guest
	level  slog.Level
	prefix string // the open groups, each followed by a dot
	attrs  []wire.Pair
}

func (h *logHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level }

func (h *logHandler) Handle(_ context.Context, r slog.Record) error {
	attrs := slices.Clip(h.attrs)
	r.Attrs(func(a slog.Attr) bool {
		attrs = flatten(attrs, h.prefix, a)
		return true
	})
	attrs = attrs[:min(len(attrs), wire.MaxPairs)]
	return h.guest.send(0, &wire.Log{Level: int32(r.Level), Message: r.Message, Attrs: attrs})
}

func (h *logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	child := *h
	child.attrs = slices.Clip(h.attrs)
	for _, a := range attrs {
		child.attrs = flatten(child.attrs, h.prefix, a)
	}
	return &child
}

func (h *logHandler) WithGroup(name string) slog.Handler {
	child := *h
	if name != "" {
		child.prefix += name + "."
	}
	return &child
}

func flatten(pairs []wire.Pair, prefix string, a slog.Attr) []wire.Pair {
	value := a.Value.Resolve()
	if value.Kind() != slog.KindGroup {
		if a.Key == "" {
			return pairs
		}
		return append(pairs, wire.Pair{Name: prefix + a.Key, Value: value.String()})
	}
	if a.Key != "" {
		prefix += a.Key + "."
	}
	for _, member := range value.Group() {
		pairs = flatten(pairs, prefix, member)
	}
	return pairs
}
