package loaders

import (
	"context"
	"fmt"
	"log/slog"
)

// A maskedHandler masks all the text of a record before the next handler sees it.
type maskedHandler struct {
	next slog.Handler
	mask func(string) string
}

func (h maskedHandler) Enabled(ctx context.Context, level slog.Level) bool {
	return h.next.Enabled(ctx, level)
}

func (h maskedHandler) Handle(ctx context.Context, r slog.Record) error {
	masked := slog.NewRecord(r.Time, r.Level, h.mask(r.Message), r.PC)
	for attr := range r.Attrs {
		masked.AddAttrs(h.attr(attr))
	}
	return h.next.Handle(ctx, masked)
}

func (h maskedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return maskedHandler{h.next.WithAttrs(h.attrs(attrs)), h.mask}
}

func (h maskedHandler) WithGroup(name string) slog.Handler {
	return maskedHandler{h.next.WithGroup(h.mask(name)), h.mask}
}

func (h maskedHandler) attrs(attrs []slog.Attr) []slog.Attr {
	masked := make([]slog.Attr, len(attrs))
	for i, attr := range attrs {
		masked[i] = h.attr(attr)
	}
	return masked
}

func (h maskedHandler) attr(attr slog.Attr) slog.Attr {
	value := attr.Value.Resolve()
	switch value.Kind() {
	case slog.KindString:
		value = slog.StringValue(h.mask(value.String()))
	case slog.KindAny:
		value = slog.StringValue(h.mask(fmt.Sprint(value.Any())))
	case slog.KindGroup:
		value = slog.GroupValue(h.attrs(value.Group())...)
	}
	return slog.Attr{Key: h.mask(attr.Key), Value: value}
}
