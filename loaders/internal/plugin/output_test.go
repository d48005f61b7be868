package plugin

import (
	"os"
	"strings"
	"testing"
	"testing/iotest"
)

const handshakeLine = "1|1|unix|/tmp/ringfill-1/plugin2|grpc|\n"

func split(stdout string) (log, handshake string) {
	var logged strings.Builder
	found := make(chan string, 1)
	copyStdout(&logged, iotest.HalfReader(strings.NewReader(stdout)), found)
	close(found)
	return logged.String(), <-found
}

func TestHandshakeIsFoundAfterAnyOutput(t *testing.T) {
	befores := []string{"", "hello\n", "a|b|c|d\n", "unfinished", "version 1"}
	for _, edge := range []int{16 << 10, 32 << 10, 48 << 10} {
		for _, short := range []int{0, 1, 20, len(handshakeLine)} {
			befores = append(befores, strings.Repeat("x", edge-short))
		}
	}
	for _, before := range befores {
		log, handshake := split(before + handshakeLine + "after\n" + handshakeLine)
		if before != "" && !strings.HasSuffix(before, "\n") {
			before += "\n"
		}
		if handshake != handshakeLine || log != before+"after\n"+handshakeLine {
			t.Errorf("after %d bytes, %.20q: the handshake is %q and the log has %d bytes", len(before), before, handshake, len(log))
		}
	}
}

func FuzzStdoutIsNotLost(f *testing.F) {
	f.Add("hello\nunfinished")
	f.Add("x" + handshakeLine + "y")
	f.Fuzz(func(t *testing.T, stdout string) {
		log, handshake := split(stdout)
		flat := func(s string) string { return strings.ReplaceAll(s, "\n", "") }
		if flat(log) != flat(strings.Replace(stdout, handshake, "", 1)) {
			t.Errorf("%q was split into %q and %q", stdout, log, handshake)
		}
	})
}

func TestLastLine(t *testing.T) {
	long := strings.Repeat("x", 3*maxLastLine)
	for stderr, want := range map[string]string{
		"":                                    "",
		"one\ntwo\r\n\n":                      "two",
		long + "\nunfinished":                 "unfinished",
		"one\n" + long:                        "",
		long + strings.Repeat("\n", 2040):     "",
		"one\n" + long[:maxLastLine] + "\n":   long[:maxLastLine],
		"one\n" + long[:maxLastLine+1] + "\n": "",
	} {
		var last lastLine
		for line := range strings.Lines(stderr) {
			_, _ = last.Write([]byte(line))
		}
		if got := last.String(); got != want {
			t.Errorf("the last line of %.30q is %.30q, want %.30q", stderr, got, want)
		}
	}
}

func TestEveryStartChecksTheDigest(t *testing.T) {
	code, err := keep("loader", []byte("code"), []string{os.DevNull, t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	defer code.close()
	if _, err := code.install(t.TempDir()); err != nil {
		t.Fatal(err)
	}
	if _, err := code.file.WriteAt([]byte("m"), 0); err != nil {
		t.Fatal(err)
	}
	if _, err := code.install(t.TempDir()); err == nil || !strings.Contains(err.Error(), "sha256") {
		t.Errorf("a changed copy gave %v", err)
	}
}
