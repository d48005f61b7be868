package loaders_test

import (
	"context"
	"database/sql"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/ringfill/ringfill/loaders"
	"github.com/ringfill/ringfill/loaders/testdata/subject"
)

const (
	maxValue = 5 << 20 // past the 4 MiB at which gRPC stops by default
	listed   = 20_000  // several messages of keys
	secret   = "hunter2-hunter2"
)

// TestConformance runs one loader, testdata/subject, in each way that the SDK
// offers, and requires the same behaviour of all.
func TestConformance(t *testing.T) {
	kinds := map[string]func(*testing.T, *loaders.Config) opener{
		"wasm": func(t *testing.T, cfg *loaders.Config) opener {
			cfg.Wasm = conformerWasm(t)
			return loaders.Open
		},
		"plugin": func(t *testing.T, cfg *loaders.Config) opener {
			cfg.Plugin = conformerPlugin(t)
			return loaders.Open
		},
		"in-process": func(t *testing.T, _ *loaders.Config) opener {
			return func(ctx context.Context, cfg loaders.Config, o loaders.Options) (*loaders.Loader, error) {
				// Here the loader's default logger is the host's own.
				before := slog.Default()
				t.Cleanup(func() { slog.SetDefault(before) })
				slog.SetDefault(o.Logger)
				return loaders.OpenInProcess(ctx, subject.Loader{}, cfg, o)
			}
		},
	}
	cases := []struct {
		name string
		test func(*testing.T, *rig)
	}{
		{"values", conformValues},
		{"odd keys", conformOddKeys},
		{"large values", conformLargeValues},
		{"errors", conformErrors},
		{"panics", conformPanics},
		{"deadlines", conformDeadlines},
		{"cancelling", conformCancelling},
		{"many at once", conformManyAtOnce},
		{"logs", conformLogs},
		{"Setting", conformSetting},
		{"Fetch", conformFetch},
		{"ReadFile", conformReadFile},
		{"SQL", conformSQL},
		{"Store", conformStore},
		{"ListKeys", conformListKeys},
		{"Close", conformClose}, // last, for it ends the loader
	}
	for name, kind := range kinds {
		t.Run(name, func(t *testing.T) {
			r, cfg := newRig(t)
			r.ownProcess = name != "in-process"
			r.running = openWith(t, kind(t, &cfg), cfg, loaders.Options{MaxValue: maxValue, OnCall: r.record})
			for _, c := range cases {
				t.Run(c.name, func(t *testing.T) {
					c.test(t, r)
					if h := r.Health(); h.Restarts > 0 {
						t.Errorf("the loader has been restarted: %s", h.LastError)
					}
				})
			}
		})
	}
}

// A rig is the subject with an origin of each sort.
type rig struct {
	running
	ownProcess bool
	origin     string // the URL of what is granted
	held       chan heldRequest

	mu    sync.Mutex
	calls []loaders.Call
	puts  []string
}

// A heldRequest is a request to /held, which waits for its answer.
type heldRequest struct {
	answer    chan<- struct{}
	abandoned <-chan struct{}
}

func newRig(t *testing.T) (*rig, loaders.Config) {
	r := &rig{held: make(chan heldRequest)}
	server := httptest.NewServer(http.HandlerFunc(r.serve))
	t.Cleanup(server.Close)
	r.origin = server.URL + "/api"

	dir := t.TempDir()
	write(t, dir, "assets/deep/note.txt", "a note\x00\xff")
	write(t, dir, "outside.txt", "not granted")
	db, err := sql.Open("sqlite", filepath.Join(dir, "shop.db"))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if _, err := db.Exec(`CREATE TABLE stored (key BLOB PRIMARY KEY, value BLOB);
		CREATE TABLE books (id INTEGER PRIMARY KEY, title TEXT, price REAL);
		INSERT INTO books VALUES (1, 'Emma', 4.5), (9007199254740993, NULL, NULL)`); err != nil {
		t.Fatal(err)
	}
	dsn := "sqlite:" + filepath.Join(dir, "shop.db")
	return r, loaders.Config{
		Settings: map[string]string{"colour": "grün\n", "keys": strconv.Itoa(listed), "api_token": secret},
		Allow: loaders.Allow{
			HTTP:  []string{r.origin + "/"},
			Files: map[string]string{"assets": filepath.Join(dir, "assets")},
			SQL:   map[string]loaders.SQLGrant{"reader": {DSN: dsn}, "writer": {DSN: dsn, Write: true}},
		},
	}
}

func (r *rig) serve(w http.ResponseWriter, req *http.Request) {
	body, _ := io.ReadAll(req.Body)
	route, arg, _ := strings.Cut(strings.TrimPrefix(req.URL.Path, "/api/"), "/")
	switch route {
	case "page":
		w.Header().Set("Content-Type", "text/html")
		fmt.Fprint(w, "<p>", req.Header.Get("Traceparent"))
	case "noise":
		n, _ := strconv.Atoi(arg)
		_, _ = w.Write(subject.Noise(n))
	case "mirror":
		w.Header()["X-Seen"] = req.Header["X-Tag"]
		w.WriteHeader(http.StatusTeapot)
		fmt.Fprintf(w, "%s %s", req.Method, body)
	case "away":
		http.Redirect(w, req, "/private", http.StatusFound)
	case "put":
		r.mu.Lock()
		defer r.mu.Unlock()
		r.puts = append(r.puts, fmt.Sprintf("%s|%s|%s", req.Header.Get("Content-Type"), req.Header.Get("X-Ttl"), body))
	case "held":
		answer := make(chan struct{})
		select {
		case r.held <- heldRequest{answer, req.Context().Done()}:
		case <-req.Context().Done():
		}
		select {
		case <-answer:
			fmt.Fprint(w, arg)
		case <-req.Context().Done():
		}
	default:
		fmt.Fprint(w, "not granted")
	}
}

// awaitHeld returns the next request to /held.
func (r *rig) awaitHeld(t *testing.T) heldRequest {
	t.Helper()
	select {
	case req := <-r.held:
		return req
	case <-within(t, patient).Done():
		t.Fatal("the request did not reach the origin")
		return heldRequest{}
	}
}

func (r *rig) record(call loaders.Call) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls = append(r.calls, call)
}

func (r *rig) lastCall() loaders.Call {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.calls[len(r.calls)-1]
}

// takePuts returns the writes that reached the origin since the last call.
func (r *rig) takePuts() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	puts := r.puts
	r.puts = nil
	return puts
}
