package console

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestHandler(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		logger := slog.New(New(&out).Handler(slog.LevelInfo)).With("group", "hello")
		logger.Debug("too fine")
		logger.Warn("reload \x1b[2Jfailed", "error", errors.New("does not build:\n./main.go:3:\tundefined: \"x\""), "key", "a\nb")
		want := time.Now().Format(time.TimeOnly) + " WARN  reload \uFFFD[2Jfailed group=hello key=\"a\\nb\"\n" +
			"    does not build:\n    ./main.go:3:    undefined: \"x\"\n"
		if out.String() != want {
			t.Errorf("got:\n%s\nwant:\n%s", out.String(), want)
		}
	})
}
