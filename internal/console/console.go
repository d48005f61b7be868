// Package console writes for a person at a terminal: readable log lines, and a
// progress line below them.
package console

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
)

const (
	patience  = time.Second // a quicker step is never shown
	frameTime = 100 * time.Millisecond
	frames    = `|/-\`
)

// A Console is a writer, safe for concurrent use, that keeps a progress line
// below all that is written. It needs no escape sequences, only "\r".
type Console struct {
	out   io.Writer
	width func() int // zero if out is no terminal

	mu    sync.Mutex
	steps []*step // oldest first
	drawn int     // columns that the progress line takes
}

type step struct {
	name  string
	start time.Time
}

// New returns a Console that writes to out.
func New(out io.Writer) *Console {
	return &Console{out: out, width: func() int { return width(out) }}
}

// IsTerminal reports whether a person is likely to read what is written.
func (c *Console) IsTerminal() bool { return c.width() > 0 }

func width(w io.Writer) int {
	f, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(f.Fd())) {
		return 0
	}
	if columns, _, err := term.GetSize(int(f.Fd())); err == nil && columns > 0 {
		return columns
	}
	return 80
}

// Write writes whole lines.
func (c *Console) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.draw("")
	return c.out.Write(p)
}

// Step announces a step that may be slow. On a terminal, one that takes over a
// second is shown until done is called, and then leaves a line with its time.
func (c *Console) Step(name string) (done func()) {
	if !c.IsTerminal() {
		return func() {}
	}
	s := &step{name: shorten(name), start: time.Now()}
	c.mu.Lock()
	c.steps = append(c.steps, s)
	c.mu.Unlock()

	stop := make(chan struct{})
	go func() {
		for wait := patience; ; wait = frameTime {
			select {
			case <-stop:
				return
			case <-time.After(wait):
				c.animate(s)
			}
		}
	}()
	return sync.OnceFunc(func() {
		close(stop)
		c.finish(s)
	})
}

// animate draws s if it is the oldest step; the others wait their turn.
func (c *Console) animate(s *step) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.steps) == 0 || c.steps[0] != s {
		return
	}
	took := time.Since(s.start)
	line := fmt.Sprintf("%c %ds %s", frames[int(took/frameTime)%len(frames)], int(took.Seconds()), s.name)
	if others := len(c.steps) - 1; others > 0 {
		line += fmt.Sprintf(" (and %d more)", others)
	}
	c.draw(line)
}

func (c *Console) finish(s *step) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.steps = slices.DeleteFunc(c.steps, func(other *step) bool { return other == s })
	if took := time.Since(s.start); took >= patience {
		c.draw("")
		fmt.Fprintf(c.out, "%s took %.1fs\n", s.name, took.Seconds())
	}
}

// draw replaces the progress line, and leaves the cursor at its start.
func (c *Console) draw(line string) {
	if line == "" && c.drawn == 0 {
		return
	}
	runes := []rune(line)
	runes = runes[:min(len(runes), max(c.width()-1, 0))] // "\r" cannot return over a wrap
	fmt.Fprintf(c.out, "\r%-*s\r", c.drawn, string(runes))
	c.drawn = len(runes)
}

// shorten writes the paths in a step's name relative to the working directory.
func shorten(name string) string {
	dir, err := os.Getwd()
	if err != nil || dir == filepath.Dir(dir) {
		return name
	}
	if before, ok := strings.CutSuffix(name, " "+dir); ok {
		return before + " " + filepath.Base(dir)
	}
	return strings.ReplaceAll(name, " "+dir+string(filepath.Separator), " ")
}
