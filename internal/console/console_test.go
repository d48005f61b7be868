package console

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// screen returns what a terminal would show of all that c has written.
func screen(c *Console) string {
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	lines := strings.Split(c.out.(*strings.Builder).String(), "\n")
	for i, line := range lines {
		var shown string
		for pass := range strings.SplitSeq(line, "\r") {
			shown = pass + shown[min(len(pass), len(shown)):]
		}
		lines[i] = strings.TrimRight(shown, " ")
	}
	return strings.Join(lines, "\n")
}

func TestProgress(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	synctest.Test(t, func(t *testing.T) {
		c := &Console{out: new(strings.Builder), width: func() int { return 30 }}
		expect := func(after time.Duration, want string) {
			t.Helper()
			time.Sleep(after)
			if got := screen(c); got != want {
				t.Fatalf("the screen shows %q, want %q", got, want)
			}
		}
		quick := c.Step("quick")
		expect(900*time.Millisecond, "")
		quick()

		first := c.Step("building " + filepath.Join(dir, "a"))
		expect(time.Second, "- 1s building a")
		fmt.Fprintln(c, "log")
		second := c.Step("compiling a module with a long name")
		expect(time.Second, "log\n| 2s building a (and 1 more)")
		first()
		expect(frameTime, "log\nbuilding a took 2.0s\n\\ 1s compiling a module with")
		second()
		expect(time.Minute, "log\nbuilding a took 2.0s\ncompiling a module with a long name took 1.1s\n")
	})
}

func TestNoProgressInAPipe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		c := New(&out)
		done := c.Step("slow")
		time.Sleep(time.Minute)
		fmt.Fprintln(c, "log")
		done()
		if out.String() != "log\n" {
			t.Errorf("wrote %q", out.String())
		}
	})
}
