//go:build unix

package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/ringfill/ringfill/internal/testkit"
)

// TestScripts drives the built program with the scripts in testdata. Besides
// testscript's own commands they have those below, and these variables:
//
//	ROOT           the repository
//	ADDR           a free address, and PORT its port
//	ORIGIN         a server that echoes the path, and never answers /hang
//	CERT, KEY, CA  PEM files for 127.0.0.1
//	URL, URL2...   the nodes of the last serve
func TestScripts(t *testing.T) {
	t.Parallel()
	env, binary := userEnv(t), testkit.Binary(t)
	hasCurl := false
	t.Run("curl", func(t *testing.T) { hasCurl = testkit.Need(t, "curl") != "" })
	cert, key, ca := testkit.Certs(t)
	testscript.Run(t, testscript.Params{
		Dir: "testdata", RequireExplicitExec: true,
		Setup: func(e *testscript.Env) error {
			s := &session{binary: binary}
			origin := httptest.NewServer(s)
			e.Defer(origin.Close)
			addr := testkit.FreeAddr(t)
			_, port, err := net.SplitHostPort(addr)
			e.Vars = append(append(e.Vars, env...), "ROOT="+testkit.Root(t), "ADDR="+addr, "PORT="+port,
				"ORIGIN="+origin.URL, "CERT="+cert, "KEY="+key, "CA="+ca)
			s.env, e.Values[sessionKey{}] = e.Vars, s
			return err
		},
		Condition: func(name string) (bool, error) {
			if name != "curl" {
				return false, fmt.Errorf("unknown condition %q", name)
			}
			return hasCurl, nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits":   command(2, (*session).exits),
			"start":   command(0, (*session).start),
			"serve":   command(0, (*session).serve),
			"await":   command(1, (*session).await),
			"signal":  command(1, (*session).signal),
			"ends":    command(1, (*session).ends),
			"get":     command(1, (*session).get),
			"until":   command(2, (*session).until),
			"hang":    command(1, (*session).hang),
			"paste":   command(0, (*session).paste),
			"replace": command(3, (*session).replace),
		},
	})
}

type sessionKey struct{}

// A session is the state of one script.
type session struct {
	binary  string
	env     []string
	node    *process
	hanging atomic.Bool
}

func command(minArgs int, run func(*session, *testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated || len(args) < minArgs {
			ts.Fatalf("this command takes no ! and at least %d arguments", minArgs)
		}
		run(ts.Value(sessionKey{}).(*session), ts, args)
	}
}

func (s *session) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/hang" {
		s.hanging.Store(true)
		<-r.Context().Done()
	}
	fmt.Fprintln(w, "origin saw", r.URL.Path)
}

// exits CODE PROGRAM ARGS... is exec for a given exit code.
func (s *session) exits(ts *testscript.TestScript, args []string) {
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

// start ARGS... runs ringfill serve in the background. Of the variables that
// the script has set, it passes on TOKEN.
func (s *session) start(ts *testscript.TestScript, args []string) {
	cmd := exec.Command(s.binary, append([]string{"serve"}, args...)...)
	cmd.Dir, cmd.Env = ts.MkAbs("."), append(s.env, "TOKEN="+ts.Getenv("TOKEN"))
	node, err := startProcess(cmd)
	ts.Check(err)
	ts.Defer(node.kill)
	s.node = node
}

// serve ARGS... is start, then waits for the banner.
func (s *session) serve(ts *testscript.TestScript, args []string) {
	s.start(ts, args)
	s.await(ts, []string{bannerEnd})
	for i, url := range s.node.urls() {
		ts.Setenv(strings.TrimSuffix("URL"+strconv.Itoa(i+1), "1"), url)
	}
}

// await PATTERN waits for the node to print a match. All that it has printed
// becomes stdout.
func (s *session) await(ts *testscript.TestScript, args []string) {
	matched := s.node.await(args[0])
	fmt.Fprint(ts.Stdout(), s.node)
	if !matched {
		ts.Fatalf("the node never printed %q", args[0])
	}
}

// signal HUP|INT|TERM signals the node.
func (s *session) signal(ts *testscript.TestScript, args []string) {
	signals := map[string]syscall.Signal{"HUP": syscall.SIGHUP, "INT": syscall.SIGINT, "TERM": syscall.SIGTERM}
	ts.Check(s.node.cmd.Process.Signal(signals[args[0]]))
}

// ends CODE waits for the node to exit with CODE.
func (s *session) ends(ts *testscript.TestScript, args []string) {
	exited := poll(s.node.hasExited)
	fmt.Fprint(ts.Stdout(), s.node)
	if !exited || strconv.Itoa(s.node.cmd.ProcessState.ExitCode()) != args[0] {
		ts.Fatalf("got %v, want exit status %s", s.node.cmd.ProcessState, args[0])
	}
}

// fetch returns the status, the Cache-Status and the body, or else the error.
func fetch(url string) string {
	res, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get(url)
	if err != nil {
		return err.Error()
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprintf("%s\n%s\n%s", res.Status, res.Header.Get("Cache-Status"), body)
}

// get URL prints the answer.
func (s *session) get(ts *testscript.TestScript, args []string) {
	fmt.Fprint(ts.Stdout(), fetch(args[0]))
}

// until URL PATTERN asks until the answer matches.
func (s *session) until(ts *testscript.TestScript, args []string) {
	wanted, answer := regexp.MustCompile(args[1]), ""
	poll(func() bool { answer = fetch(args[0]); return wanted.MatchString(answer) || s.node.hasExited() })
	if !wanted.MatchString(answer) {
		ts.Fatalf("the last answer was:\n%s\nthe node printed:\n%s", answer, s.node)
	}
}

// hang URL leaves a request in flight that has reached the origin's /hang.
func (s *session) hang(ts *testscript.TestScript, args []string) {
	go fetch(args[0])
	if !poll(s.hanging.Load) {
		ts.Fatalf("the request never reached the origin")
	}
}

// paste runs the curl lines of the banner in a shell.
func (s *session) paste(ts *testscript.TestScript, _ []string) {
	ts.Check(ts.Exec("sh", "-ec", strings.Join(s.node.curlLines(), "\n")))
}

// replace FILE OLD NEW edits a file, and saves it by a rename as editors do.
func (s *session) replace(ts *testscript.TestScript, args []string) {
	file, text := ts.MkAbs(args[0]), ts.ReadFile(args[0])
	if !strings.Contains(text, args[1]) {
		ts.Fatalf("%s has no %q", args[0], args[1])
	}
	ts.Check(os.WriteFile(file+"~", []byte(strings.Replace(text, args[1], args[2], 1)), 0o600))
	ts.Check(os.Rename(file+"~", file))
}
