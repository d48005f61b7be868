package plugin

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"
)

// copyStdout copies a plugin's stdout to log, except for go-plugin's handshake.
// go-plugin wants that as the first line; here it may follow any output of the
// plugin's init, even an unfinished line.
func copyStdout(log io.Writer, stdout io.Reader, handshake chan<- string) {
	const longest = 16 << 10 // a handshake, with the certificate that it has on Windows
	pattern := regexp.MustCompile(`1\|\d+\|(unix|tcp)\|[^|]+\|(grpc|netrpc)\b.*\n$`)
	lines := bufio.NewReaderSize(stdout, longest)
	var line []byte
	for {
		part, err := lines.ReadSlice('\n')
		line = append(line, part...)
		if at := pattern.FindIndex(line); at != nil {
			handshake <- string(line[at[0]:])
			if at[0] > 0 {
				_, _ = log.Write(append(line[:at[0]], '\n'))
			}
			_, _ = lines.WriteTo(log)
			return
		}
		// A handshake may have begun in the tail of an overlong line.
		full, keep := errors.Is(err, bufio.ErrBufferFull), 0
		if full {
			keep = longest
		}
		_, _ = log.Write(line[:len(line)-keep])
		line = append(line[:0], line[len(line)-keep:]...)
		if err != nil && !full {
			return
		}
	}
}

// A lastLine is a writer that remembers the last line that is not blank.
type lastLine struct {
	tail []byte
}

// maxLastLine bounds the line. A longer one is dropped and not cut, since half
// a secret would escape masking.
const maxLastLine = 1024

func (l *lastLine) Write(p []byte) (int, error) {
	l.tail = append(l.tail, p...)
	if extra := len(l.tail) - 2*maxLastLine; extra > 0 {
		l.tail = append(l.tail[:0], l.tail[extra:]...)
	}
	return len(p), nil
}

func (l *lastLine) String() string {
	text := bytes.TrimRight(l.tail, " \t\r\n")
	start := bytes.LastIndexByte(text, '\n') + 1
	if cut := start == 0 && len(l.tail) == 2*maxLastLine; cut || len(text)-start > maxLastLine {
		return ""
	}
	return string(text[start:])
}
