package guestlog

import (
	"bytes"
	"log/slog"
	"sync"
)

// Stream logs what a loader writes to stdout or stderr, line by line. It is
// safe for concurrent use.
type Stream struct {
	log  *Log
	name string

	mu    sync.Mutex
	line  []byte // at most one byte more than is kept, which marks the cut
	fatal string
}

// Stream returns a writer whose lines are logged with the attribute stream=name.
func (l *Log) Stream(name string) *Stream { return &Stream{log: l, name: name} }

// Write never fails: a loader that writes too much loses lines, not loads.
func (s *Stream) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for part := range bytes.Lines(p) {
		text, complete := bytes.CutSuffix(part, []byte{'\n'})
		s.line = append(s.line, text[:min(len(text), maxLine+1-len(s.line))]...)
		if complete {
			s.flush()
		}
	}
	return len(p), nil
}

// Close logs a last line that has no newline.
func (s *Stream) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flush()
	return nil
}

// Fatal returns the latest line with which Go's runtime announces its death, or "".
func (s *Stream) Fatal() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fatal
}

func (s *Stream) flush() {
	line := bytes.TrimSuffix(s.line, []byte{'\r'})
	s.line = s.line[:0]
	if len(line) == 0 {
		return
	}
	text := Clip(string(line), maxLine)
	if bytes.HasPrefix(line, []byte("panic: ")) || bytes.HasPrefix(line, []byte("fatal error: ")) {
		s.fatal = Clip(text, 256)
	}
	s.log.write(&s.log.lines, len(text), slog.LevelInfo, text, slog.String("stream", s.name))
}
