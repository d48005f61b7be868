package host_test

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"

	_ "modernc.org/sqlite"

	"github.com/ringfill/ringfill/internal/testkit"
)

func TestPutDeleteAndFlush(t *testing.T) {
	n, o := startWithOrigin(t)
	const a, b = "/v1/cache/g/a", "/v1/cache/g/b"
	n.do("PUT", a, "<p>", "Content-Type: text/html").is(204, "")
	n.do("PUT", "/v1/cache/g?key=b&ttl=1d", "").is(204, "")
	n.get(a).is(200, "<p>", hit, "Content-Type: text/html")
	n.get(b).is(200, "", hit, "Content-Type: application/octet-stream")

	n.do("DELETE", a, "").is(204, "")
	if calls := o.callsOf("a"); calls != 0 {
		t.Errorf("the origin had %d calls", calls)
	}
	n.get(a).is(200, "value of a", miss)

	n.do("POST", "/v1/flush/g?key=a", "").fails(400, "bad-request", "no key")
	n.do("POST", "/v1/flush/g/a", "").fails(400, "bad-request", "no key")
	n.get(b).is(200, "", hit)
	n.do("POST", "/v1/flush/g", "").is(204, "")
	n.get(b).is(200, "value of b", miss)

	n.do("PUT", a+"?ttl=20ms", "brief").is(204, "")
	n.awaitValue(a, "value of a")
}

func TestPutRefusals(t *testing.T) {
	n, _ := startWithOrigin(t, "max_value: 1MiB")
	const k = "/v1/cache/g/k"
	largest := strings.Repeat("x", 1<<20)
	n.do("PUT", k, largest).is(204, "")

	n.do("PUT", k, largest+"x").fails(413, "too-large", "max_value")
	for _, ttl := range []string{"", "30", "0s", "-1s", "soon"} {
		n.do("PUT", k+"?ttl="+ttl, "x").fails(400, "bad-request", "30s")
	}
	n.do("PUT", k, "x", "Content-Type: "+strings.Repeat("t", 256)).fails(400, "bad-request", "255")
	n.do("PUT", k, "x", "Content-Range: bytes 0-0/2").fails(400, "bad-request", "whole value")
	n.do("PUT", k, "x", "Content-Encoding: gzip").fails(415, "unsupported-encoding", "")
	n.do("PUT", k, "x", "If-None-Match: *").fails(400, "bad-request", "conditional")
	n.do("DELETE", k, "", `If-Match: "x"`).fails(400, "bad-request", "conditional")
	n.get(k).is(200, largest, hit)
}

// newDatabase makes data.db, with a table kv whose values may not be "bad".
func (n *node) newDatabase() *sql.DB {
	db, err := sql.Open("sqlite", filepath.Join(n.dir, "data.db"))
	check(n.t, err)
	n.t.Cleanup(func() { db.Close() })
	_, err = db.Exec(`CREATE TABLE kv (k TEXT PRIMARY KEY, v CHECK (CAST(v AS TEXT) != 'bad')); INSERT INTO kv VALUES ('a', 'old')`)
	check(n.t, err)
	return db
}

// lockWrites lets db be read, but not written, until unlock is called.
func lockWrites(t *testing.T, db *sql.DB) (unlock func()) {
	lock, err := db.Begin()
	check(t, err)
	_, err = lock.Exec(`INSERT INTO kv VALUES ('lock', '')`)
	check(t, err)
	return func() { check(t, lock.Rollback()) }
}

const (
	readKV  = `dsn: "sqlite:data.db", format: value, query: "SELECT v FROM kv WHERE k = ?"`
	storeKV = `store: "INSERT OR REPLACE INTO kv VALUES (?, ?)"`
)

func TestWriteThrough(t *testing.T) {
	t.Parallel()
	n := prepare(t)
	db := n.newDatabase()
	n.start("groups: {g: {write: through, loader: {sql: {" + readKV + ", " + storeKV + "}}}}")

	n.do("PUT", "/v1/cache/g/a", "new").is(204, "")
	n.do("PUT", "/v1/cache/g/a", "bad").fails(502, "loader-failed", "")
	n.get("/v1/cache/g/a").is(200, "new", hit)
	var stored string
	if err := db.QueryRow(`SELECT v FROM kv WHERE k = 'a'`).Scan(&stored); stored != "new" || err != nil {
		t.Errorf("the database has %q, %v", stored, err)
	}
	contains(t, n.log.String(), `msg="write failed" group=g key=a`, "CHECK")
}

func TestWriteThatTimesOutHasAnUnknownOutcome(t *testing.T) {
	t.Parallel()
	n := prepare(t)
	n.newDatabase()
	const endless = `store: "INSERT INTO kv SELECT ?, ? WHERE (WITH RECURSIVE c(i) AS (SELECT 1 UNION ALL SELECT i FROM c) SELECT count(*) FROM c)"`
	n.start("groups: {g: {write: through, timeout: 200ms, loader: {sql: {" + readKV + ", " + endless + "}}}}")
	n.do("PUT", "/v1/cache/g/b", "new").fails(502, "unknown-outcome", "invalidated")
}

func TestKnownKeysAnswerWithoutALoad(t *testing.T) {
	t.Parallel()
	n := prepare(t)
	n.newDatabase()
	n.start("groups: {g: {known_keys: {refresh: 1h}, loader: {sql: {" + readKV + `, keys: "SELECT k FROM kv"}}}}`)
	i := 0
	testkit.Eventually(t, "a new key is ruled out", func() bool {
		i++
		n.get(fmt.Sprint("/v1/cache/g/", i)).fails(404, "no-such-key", "")
		return n.report().Groups["g"].Loads < uint64(i)
	})
	n.get("/v1/cache/g/a").is(200, "old")
}

type batchReply struct{ Results []batchResult }

type batchResult struct {
	Key         string
	Status      int
	Value       []byte
	ContentType string `json:"content_type"`
	Type        string
}

func (n *node) batch(keys ...string) reply {
	body, err := json.Marshal(map[string][]string{"keys": append([]string{}, keys...)})
	check(n.t, err)
	return n.do("POST", "/v1/batch/g", string(body))
}

func TestBatch(t *testing.T) {
	n, o := startWithOrigin(t)
	o.on("absent", code(404))
	o.on("broken", code(500))
	o.on("empty", text(""))
	const problem = "urn:ringfill:problem:"
	long := strings.Repeat("k", 4097)
	want := []batchResult{
		{"b\"\n<", 200, []byte("value of b\"\n<"), "text/plain", ""},
		{"absent", 404, nil, "", problem + "no-such-key"},
		{"empty", 200, []byte{}, "text/plain", ""},
		{"broken", 502, nil, "", problem + "loader-failed"},
		{"", 400, nil, "", problem + "bad-key"},
		{long, 414, nil, "", problem + "key-too-long"},
		{"empty", 200, []byte{}, "text/plain", ""},
	}
	var keys []string
	for _, result := range want {
		keys = append(keys, result.Key)
	}
	var got batchReply
	if n.batch(keys...).has("Content-Type: application/json").decode(&got); !reflect.DeepEqual(got.Results, want) {
		t.Errorf("got %+v", got.Results)
	}

	n.batch().is(200, `{"results":[]}`+"\n")
	n.do("POST", "/v1/batch/g", `{"keys": ["/w=="], "key_encoding": "base64"}`).
		is(200, `{"results":[{"key":"/w==","status":200,"content_type":"text/plain","value":"dmFsdWUgb2Yg/w=="}]}`+"\n")
	for _, body := range []string{"", "[]", "{}", `{"keys": "a"}`, `{"keys": [1]}`, `{"keys": [null]}`, `{"key": ["a"]}`, `{"keys": []} x`,
		"{\"keys\": [\"\xff\"]}", `{"keys": ["\ud800"]}`, `{"keys": ["!"], "key_encoding": "base64"}`} {
		n.do("POST", "/v1/batch/g", body).fails(400, "bad-request", `{"keys"`)
	}
}

func TestBatchLimits(t *testing.T) {
	n, _ := startWithOrigin(t)
	n.do("PUT", "/v1/cache/g/k", "v").is(204, "")
	keys := strings.Split(strings.Repeat("k", 1001), "")
	var got batchReply
	if n.batch(keys[:1000]...).decode(&got); len(got.Results) != 1000 || string(got.Results[999].Value) != "v" {
		t.Errorf("1,000 keys gave %d results", len(got.Results))
	}
	n.batch(keys...).fails(413, "too-many-keys", "1000")
	largest := `{"keys": []}` + strings.Repeat(" ", 8<<20-len(`{"keys": []}`))
	n.do("POST", "/v1/batch/g", largest).is(200, `{"results":[]}`+"\n")
	n.do("POST", "/v1/batch/g", largest+" ").fails(413, "too-large", "")

	n.do("PUT", "/v1/cache/g/k", strings.Repeat("v", 1<<20)).is(204, "")
	if body := n.batch(keys[:40]...).body; strings.Count(body, `"status":200`) != 32 || strings.Count(body, `"status":413`) != 8 {
		t.Errorf("40 MiB of values gave a reply of %d bytes", len(body))
	}
}

func TestBatchesAtOnceAreBounded(t *testing.T) {
	n, o := startWithOrigin(t, "timeout: 1m")
	release := o.hold("k")
	var callers sync.WaitGroup
	for range 32 {
		callers.Go(func() { contains(t, n.do("POST", "/v1/batch/g", `{"keys": ["k"]}`).body, `"status":200`) })
	}
	testkit.Eventually(t, "all are waiting", func() bool { return n.report().Groups["g"].Misses == 32 })
	n.batch("other").fails(503, "overloaded", "batches").has("Retry-After: 1")
	n.get("/v1/cache/g/other").is(200, "value of other")
	release()
	callers.Wait()
}
