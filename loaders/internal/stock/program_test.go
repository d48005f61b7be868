package stock_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ringfill/ringfill/internal/dbtest"
	"github.com/ringfill/ringfill/internal/testkit"
)

// A newcomer has a folder, an API and a database, and the program.
type newcomer struct {
	*testing.T
	db      *dbtest.Database // shop.db, in the folder where the program runs
	api     string
	fetches atomic.Int64
}

func arrive(t *testing.T) *newcomer {
	n := &newcomer{T: t, db: dbtest.SQLite(t)}
	n.db.Exec(t, "CREATE TABLE orders (id INTEGER PRIMARY KEY, item TEXT)", "INSERT INTO orders VALUES (1, 'tea')",
		"CREATE TABLE notes (id TEXT PRIMARY KEY, body TEXT CHECK (body <> 'refused'))", "INSERT INTO notes VALUES ('old', 'first')")
	n.write("public/css/site.css", "p {}")
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		n.fetches.Add(1)
		if r.Header.Get("Authorization") != "Bearer t0ken" || r.URL.Path != "/rates/EUR" {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, "1.08")
	}))
	t.Cleanup(api.Close)
	n.api = api.URL
	return n
}

func (n *newcomer) must(err error) {
	n.Helper()
	if err != nil {
		n.Fatal(err)
	}
}

func (n *newcomer) write(name, content string) {
	path := filepath.Join(n.db.Dir, name)
	n.must(os.MkdirAll(filepath.Dir(path), 0o755))
	n.must(os.WriteFile(path, []byte(content), 0o644))
}

// example returns the manual's config for a group, aimed at the newcomer's API.
func (n *newcomer) example(group string) string {
	manual, err := os.ReadFile(filepath.Join(testkit.Root(n), "docs", "stock-loaders.md"))
	n.must(err)
	match := regexp.MustCompile("(?s)```yaml\n(groups:\n  " + group + ":.*?)```").FindSubmatch(manual)
	if match == nil {
		n.Fatalf("the manual has no example for %s", group)
	}
	return strings.ReplaceAll(string(match[1]), "https://api.example.com", n.api)
}

func (n *newcomer) command(config string, args ...string) *exec.Cmd {
	n.write("ringfill.yaml", config)
	cmd := exec.Command(testkit.Binary(n), args...)
	cmd.Dir, cmd.Env = n.db.Dir, append(os.Environ(), "TOKEN=t0ken", "DATABASE_URL=sqlite:shop.db")
	return cmd
}

// serve runs the manual's example for a group, and returns a function that sends
// it a request and sums up the answer.
func (n *newcomer) serve(group string) func(method, key, body string) string {
	addr := testkit.FreeAddr(n)
	cmd := n.command(n.example(group), "serve", "--listen", addr)
	cmd.Stderr = n.Output()
	n.must(cmd.Start())
	n.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	testkit.Eventually(n, "the node is ready", func() bool {
		res, err := http.Get("http://" + addr + "/readyz")
		return err == nil && res.Body.Close() == nil && res.StatusCode == http.StatusOK
	})
	return func(method, key, body string) string {
		req, err := http.NewRequest(method, "http://"+addr+"/v1/cache/"+group+"/"+key, strings.NewReader(body))
		n.must(err)
		res, err := http.DefaultClient.Do(req)
		n.must(err)
		defer res.Body.Close()
		if res.StatusCode != http.StatusOK {
			return res.Status
		}
		value, err := io.ReadAll(res.Body)
		n.must(err)
		return res.Header.Get("Content-Type") + ": " + string(value)
	}
}

func (n *newcomer) want(got, want string) {
	n.Helper()
	if got != want {
		n.Errorf("got %q, want %q", got, want)
	}
}

func TestManualsExamplesServe(t *testing.T) {
	n := arrive(t)
	pages := n.serve("pages")
	n.want(pages("GET", "css/site.css", ""), "text/css; charset=utf-8: p {}")
	n.want(pages("GET", "..%2Fshop.db", ""), "404 Not Found")

	rates := n.serve("rates")
	for range 2 {
		n.want(rates("GET", "EUR", ""), "application/json: 1.08")
	}
	n.want(rates("GET", "XXX", ""), "404 Not Found")
	n.want(fmt.Sprint(n.fetches.Load(), " fetches"), "2 fetches")

	orders := n.serve("orders")
	n.want(orders("GET", "1", ""), `application/json: {"id":1,"item":"tea"}`)
	n.want(orders("GET", "1abc", ""), "404 Not Found")
}

func TestManualsExampleWritesThroughAndKnowsItsKeys(t *testing.T) {
	n := arrive(t)
	notes := n.serve("notes")
	const text = "text/plain; charset=utf-8: "
	n.want(notes("GET", "old", ""), text+"first")

	// Once the keys are listed, a row that is added behind the cache's back is absent.
	var unlisted string
	added := 0
	testkit.Eventually(t, "the filter is in force", func() bool {
		added++
		unlisted = fmt.Sprint("new", added)
		n.db.Exec(t, "INSERT INTO notes VALUES ('"+unlisted+"', 'unlisted')")
		return notes("GET", unlisted, "") == "404 Not Found"
	})
	n.want(notes("DELETE", unlisted, ""), "204 No Content")
	n.want(notes("GET", unlisted, ""), text+"unlisted")

	for _, key := range []string{"old", "fresh"} {
		n.want(notes("PUT", key, "second"), "204 No Content")
		n.want(n.db.Text(t, "SELECT body FROM notes WHERE id = '"+key+"'"), "second")
		n.want(notes("PUT", key, "refused"), "502 Bad Gateway")
		n.want(notes("DELETE", key, ""), "204 No Content")
		n.want(notes("GET", key, ""), text+"second")
	}
}

func TestSlipsStopTheStartWithOneLine(t *testing.T) {
	n := arrive(t)
	for _, slip := range []struct{ group, right, wrong, want string }{
		{"pages", "public", "pubilc", "pubilc does not exist"},
		{"rates", "/{key}", "/{key}/{day}", `"{day}" is neither`},
		{"orders", "shop.db", "shop.sqlite", "shop.sqlite does not exist"},
		{"orders", "FROM orders", "FROM order_", "no such table: order_"},
		{"notes", "store:", "# store:", "store"},
		{"notes", "keys: SELECT", "# keys: SELECT", "keys"},
	} {
		out, err := n.command(strings.Replace(n.example(slip.group), slip.right, slip.wrong, 1), "check").CombinedOutput()
		if line := string(out); err == nil || strings.Count(line, "\n") != 1 || !strings.Contains(line, slip.group) || !strings.Contains(line, slip.want) {
			t.Errorf("%s: %v, printed:\n%s", slip.wrong, err, out)
		}
	}
}
