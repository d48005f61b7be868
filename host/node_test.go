package host_test

import (
	"errors"
	"net"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/ringfill/ringfill/host"
	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/testkit"
)

func TestPortInUseIsFoundBeforeAnyLoader(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer taken.Close()
	n := prepare(t)
	n.write("bad.wasm", "not a module")
	err = n.try("listen: " + taken.Addr().String() + "\ngroups: {g: {loader: {wasm: bad.wasm}}}")
	if !errors.Is(err, syscall.EADDRINUSE) || strings.Contains(err.Error(), "\n") {
		t.Fatalf("got %v", err)
	}
	contains(t, err.Error(), taken.Addr().String(), "--listen")
}

func TestStartAndCheckRefuseAlikeAndLeaveNothing(t *testing.T) {
	t.Parallel()
	n := prepare(t)
	n.write("bad.wasm", "not a module")
	head := "listen: " + testkit.FreeAddr(t) + "\ngroups:\n  a: {loader: {file: .}}\n"
	for rest, want := range map[string]string{
		"  b: {loader: {wasm: bad.wasm}}":      "group b: ",
		"tls: {cert: bad.wasm, key: bad.wasm}": "PEM",
	} {
		cfg, err := config.Load(n.configure(head + rest))
		check(t, err)
		checkErr, startErr := host.Check(t.Context(), cfg, host.Options{}), n.try(head+rest)
		if checkErr == nil || startErr == nil || checkErr.Error() != startErr.Error() {
			t.Fatalf("Check gave %v and Start gave %v", checkErr, startErr)
		}
		contains(t, startErr.Error(), want)
	}
	n.start(head) // the port is free again
	cfg, err := config.Load(n.configure(head))
	check(t, err)
	check(t, host.Check(t.Context(), cfg, host.Options{})) // and Check does not need it
}

func TestSettingThatTheLoaderCannotServe(t *testing.T) {
	t.Parallel()
	n := prepare(t)
	n.newDatabase()
	// The config refuses these too, where it can tell. Only a running wasm loader or
	// plugin can say what it implements, so the node has to ask.
	for want, change := range map[string]func(*config.Group){
		"`write: through` needs a loader that can store values": func(g *config.Group) { g.Write = config.WriteThrough },
		"`known_keys` needs a loader that can list its keys":    func(g *config.Group) { g.KnownKeys = &config.KnownKeys{Refresh: 1} },
	} {
		cfg, err := config.Load(n.configure("groups: {g: {loader: {sql: {" + readKV + "}}}}"))
		check(t, err)
		g := cfg.Groups["g"]
		change(&g)
		cfg.Groups["g"] = g
		if err := host.Check(t.Context(), cfg, host.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestShutdownWaitsForALoad(t *testing.T) {
	n, o := startWithOrigin(t, "timeout: 1m")
	release := o.hold("k")
	var running sync.WaitGroup
	running.Go(func() { n.get("/v1/cache/g/k").is(200, "value of k") })
	testkit.Eventually(t, "the load begins", func() bool { return o.callsOf("k") == 1 })
	running.Go(func() {
		if err := n.Shutdown(t.Context()); err != nil {
			t.Error(err)
		}
	})
	testkit.Eventually(t, "the listener closes", func() bool { return n.get("/readyz").status == 0 })
	release()
	running.Wait()
	if n.Reload(t.Context()) == nil {
		t.Error("a stopped node reloads")
	}
}

func TestMetrics(t *testing.T) {
	n, o := startWithOrigin(t)
	o.on("private-broken", code(500))
	for _, key := range []string{"private-a", "private-a", "private-a", "private-broken"} {
		n.get("/v1/cache/g/" + key)
	}
	page := n.get("/metrics").body
	contains(t, page,
		`ringfill_hits_total{group="g",tier="memory"} 2`+"\n",
		`ringfill_misses_total{group="g"} 2`+"\n",
		`ringfill_fills_total{group="g",tier="loader"} 2`+"\n",
		`ringfill_entries{group="g"} 1`+"\n",
		`ringfill_load_duration_seconds_bucket{group="g",le="+Inf"} 2`+"\n",
		`ringfill_loader_errors_total{cause="loader-failed",group="g"} 1`+"\n",
		`ringfill_http_errors_total{cause="loader-failed"} 1`+"\n",
		`ringfill_build_info{version="v0.1.0"} 1`+"\n",
		"\ngo_goroutines ", "\nprocess_open_fds ")
	if strings.Contains(page, "private") {
		t.Error("a label holds a key")
	}

	promtool := exec.Command(testkit.Need(t, "promtool"), "check", "metrics")
	promtool.Stdin = strings.NewReader(page)
	if out, err := promtool.CombinedOutput(); err != nil {
		t.Errorf("promtool: %v\n%s", err, out)
	}
}

func TestProfiling(t *testing.T) {
	n, _ := startWithOrigin(t)
	contains(t, n.get("/debug/pprof").body, "goroutine")
	contains(t, n.get("/debug/pprof/goroutine?debug=1").body, "http1.(*Server).accept")
	if r := n.get("/debug/pprof/heap"); !strings.HasPrefix(r.body, "\x1f\x8b") {
		t.Errorf("the heap profile is %d %.40q", r.status, r.body)
	}
}
