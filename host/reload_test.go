package host_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ringfill/ringfill/internal/testkit"
)

func TestReloadChangesOnlyWhatChanged(t *testing.T) {
	t.Parallel()
	o, n := newOrigin(t), prepare(t)
	n.write("one/k", "one")
	n.write("two/k", "two")
	n.start("groups: {same: " + o.group() + ", gone: " + o.group() + ", moved: {loader: {file: one}}}")
	for _, group := range []string{"same", "gone", "moved"} {
		n.get("/v1/cache/" + group + "/k").has(miss)
	}

	check(t, n.reload(tokens+"log: {level: debug}\ngroups: {same: "+o.group("example: k")+", new: "+o.group()+", moved: {loader: {file: two}}}"))
	n.get("/v1/cache/same/k").fails(401, "unauthorized", "")
	n.get("/v1/cache/same/k", asReader).is(200, "value of k", hit)
	n.get("/v1/cache/new/k", asReader).is(200, "value of k", miss)
	n.get("/v1/cache/moved/k", asReader).is(200, "two", miss)
	n.get("/v1/cache/gone/k", asReader).fails(404, "no-such-group", "")
	contains(t, n.log.String(), "msg=reloaded added=[new] removed=[gone] replaced=[moved]", "level=DEBUG msg=loaded group=moved key=k")
}

func TestFailedReloadChangesNothing(t *testing.T) {
	n, o := startWithOrigin(t)
	n.get("/v1/cache/g/k")
	n.write("bad.wasm", "not a module")
	for yaml, why := range map[string]string{
		"groups: {g: " + o.group("tll: 1s") + "}":                                         "ringfill.yaml:2",
		tokens + "groups: {g: " + o.group("ttl: 1h") + ", z: {loader: {wasm: bad.wasm}}}": "bad.wasm",
	} {
		if n.reload(yaml) == nil {
			t.Fatalf("%s was accepted", yaml)
		}
		n.get("/v1/cache/g/k").is(200, "value of k", hit)
		contains(t, n.log.String(), why)
		contains(t, n.report().Reload.Error, why)
	}
	contains(t, n.get("/metrics").body, `ringfill_reloads_total{result="failed"} 2`, "ringfill_last_reload_successful 0")
}

func TestRestartOnlySettingsSaySo(t *testing.T) {
	n, o := startWithOrigin(t)
	for range 2 { // and go on saying so
		check(t, n.reload("listen: 127.0.0.1:1\nmax_connections: 99\ngroups: {h: "+o.group()+"}"))
		if got := n.report().Reload.NeedsRestart; !slices.Equal(got, []string{"listen", "max_connections"}) {
			t.Errorf("the status names %q", got)
		}
	}
	contains(t, n.log.String(), "needs a restart", "setting=listen")
	n.get("/v1/cache/h/k").is(200, "value of k")
}

// underLoad has clients call request, with ever new numbers, while change runs.
// busy waits until they have made some more.
func underLoad(t *testing.T, request func(i int64), change func(busy func())) {
	var clients sync.WaitGroup
	var made atomic.Int64
	var done atomic.Bool
	defer clients.Wait()
	defer done.Store(true)
	for range 4 {
		clients.Go(func() {
			for !done.Load() && !t.Failed() {
				request(made.Add(1))
			}
		})
	}
	change(func() {
		goal := made.Load() + 40
		testkit.Eventually(t, "the clients are busy", func() bool { return made.Load() > goal || t.Failed() })
	})
}

func TestNoRequestFailsDuringReloads(t *testing.T) {
	n, o := startWithOrigin(t, "timeout: 1m")
	underLoad(t, func(i int64) {
		key := fmt.Sprint(i % 50)
		n.get("/v1/cache/g/"+key).is(200, "value of "+key)
		n.do("PUT", "/v1/cache/g/put", "x").is(204, "")
	}, func(busy func()) {
		for i := range 15 {
			busy()
			check(t, n.reload("groups: {g: "+o.group("timeout: 1m", fmt.Sprintf("ttl: %dh", i+1))+"}"))
		}
	})
}

func TestLoadThatOutlastsItsGroup(t *testing.T) {
	n, o := startWithOrigin(t, "timeout: 1m")
	release := o.hold("k")
	var caller sync.WaitGroup
	caller.Go(func() { n.get("/v1/cache/g/k").is(200, "value of k") })
	testkit.Eventually(t, "the load begins", func() bool { return o.callsOf("k") == 1 })

	check(t, n.reload("groups: {g: "+o.group("timeout: 2m")+"}"))
	o.on("k", text("newer"))
	n.get("/v1/cache/g/k").is(200, "newer", miss)
	release()
	caller.Wait()
	n.get("/v1/cache/g/k").is(200, "newer", hit)
}

func TestWriteThatOutlastsItsGroupReachesTheNewOne(t *testing.T) {
	t.Parallel()
	group := func(name, ttl string) string {
		return "groups: {" + name + ": {write: through, timeout: 1m, ttl: " + ttl + ", loader: {sql: {" + readKV + ", " + storeKV + "}}}}"
	}
	for name, reloads := range map[string][]string{
		"replaced":               {group("g", "2h")},
		"replaced twice":         {group("g", "2h"), group("g", "3h")},
		"removed and added back": {group("h", "1h"), group("g", "1h")},
	} {
		t.Run(name, func(t *testing.T) {
			n := prepare(t)
			db := n.newDatabase()
			n.start(group("g", "1h"))
			unlock := lockWrites(t, db)
			var writer sync.WaitGroup
			writer.Go(func() { n.do("PUT", "/v1/cache/g/a", "new").is(204, "") })
			testkit.Eventually(t, "the write begins", func() bool { return n.report().Groups["g"].Loading == 1 })

			for _, yaml := range reloads {
				check(t, n.reload(yaml))
			}
			n.get("/v1/cache/g/a").is(200, "old")
			unlock()
			writer.Wait()
			n.get("/v1/cache/g/a").is(200, "new")
		})
	}
}

func TestWatchRebuildsSavedSource(t *testing.T) {
	t.Setenv("RINGFILL_CACHE_DIR", testkit.CacheDir(t))
	n := prepare(t)
	source := func(expression string) {
		n.write("loader/main.go", "package main\nimport \"syscall\"\nfunc main() { syscall.Write(1, []byte("+expression+")) }\n")
	}
	n.write("loader/go.mod", "module loader\n\ngo 1.26\n")
	source(`"one"`)
	n.start("groups: {g: {timeout: 1m, loader: {command: loader}}}")
	check(t, n.Watch(t.Context()))
	n.get("/v1/cache/g/k").is(200, "one")

	source("mistake")
	testkit.Eventually(t, "the compiler's error is logged", func() bool { return strings.Contains(n.log.String(), "undefined: mistake") })
	n.get("/v1/cache/g/k").is(200, "one", hit)

	source(`"two"`)
	n.awaitValue("/v1/cache/g/k", "two")

	n.configure("groups: {h: {loader: {file: loader}}}")
	n.awaitValue("/v1/cache/h/go.mod", "module loader\n\ngo 1.26\n")
}
