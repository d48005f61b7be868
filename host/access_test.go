package host_test

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/ringfill/ringfill/internal/testkit"
)

const (
	tokens   = "auth: {read_token: reader-secret-0123, admin_token: admin-secret-01234}\n"
	asReader = "Authorization: Bearer reader-secret-0123"
	asAdmin  = "Authorization: Bearer admin-secret-01234"
)

func TestEveryRouteIsGuarded(t *testing.T) {
	t.Parallel()
	n := start(t, tokens+"log: {level: debug}\ngroups: {g: "+newOrigin(t).group()+"}")
	for route, needsAdmin := range map[string]bool{
		"GET /v1/cache/g/k": false, "POST /v1/batch/g": false, "GET /v1/owner/g/k": false, "GET /v1/status": false, "GET /metrics": false, "GET /": false,
		"PUT /v1/cache/g/p": true, "DELETE /v1/cache/g/k": true, "POST /v1/flush/g": true, "GET /debug/pprof/": true, "GET /debug/pprof/heap": true,
	} {
		method, path, _ := strings.Cut(route, " ")
		const body = `{"keys": []}`
		n.do(method, path, body).fails(401, "unauthorized", "token").has(`WWW-Authenticate: Bearer realm="ringfill"`)
		n.do(method, path, body, asAdmin+"5").fails(401, "unauthorized", "wrong")
		if r := n.do(method, path, body, asReader); needsAdmin {
			r.fails(403, "forbidden", "admin token")
		} else if r.status != http.StatusOK {
			t.Errorf("%s gave the reader %d", route, r.status)
		}
		if r := n.do(method, path, body, asAdmin); r.status/100 != 2 {
			t.Errorf("%s gave the admin %d", route, r.status)
		}
	}
	n.get("/v1/cache/unknown/k").fails(401, "unauthorized", "")
	n.get("/healthz").is(200, "ok\n")
	n.get("/readyz").is(200, "ok\n")
	if all := n.log.String() + n.get("/v1/status", asReader).body + n.get("/metrics", asReader).body; strings.Contains(all, "-secret-") {
		t.Errorf("a token shows in %s", all)
	}
}

func TestWebPagesCannotUseALoopbackListener(t *testing.T) {
	n, _ := startWithOrigin(t)
	n.do("POST", "/v1/flush/g", "", "Origin: http://site.test").fails(403, "cross-site", "")
	n.get("/v1/cache/g/k", "Sec-Fetch-Site: cross-site").fails(403, "cross-site", "")
	n.get("/v1/cache/g/k", "Host: site.test", "User-Agent: Mozilla/5.0").fails(403, "cross-site", "Host")
	n.do("POST", "/v1/flush/g", "", "Origin: "+n.URL(), "Sec-Fetch-Site: same-origin").is(204, "")
}

func TestTLSAndItsReload(t *testing.T) {
	t.Parallel()
	n := prepare(t)
	install := func() {
		cert, key, ca := testkit.Certs(t)
		n.write("cert.pem", readFile(t, cert))
		n.write("key.pem", readFile(t, key))
		roots := x509.NewCertPool()
		roots.AppendCertsFromPEM([]byte(readFile(t, ca)))
		n.client.CloseIdleConnections()
		n.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true}
	}
	install()
	n.start("tls: {cert: cert.pem, key: key.pem}\ngroups: {g: " + newOrigin(t).group() + "}")
	n.get("/v1/cache/g/k").is(200, "value of k")

	n.write("key.pem", "damaged")
	if err := n.Reload(t.Context()); err == nil || !strings.Contains(err.Error(), "key.pem") {
		t.Errorf("a damaged key gave %v", err)
	}
	n.client.CloseIdleConnections()
	n.get("/v1/cache/g/k").is(200, "value of k", hit)

	check(t, n.Watch(t.Context()))
	install()
	if r := n.get("/healthz"); r.status != 0 && n.report().Reload.Error != "" {
		t.Error("the new authority accepts the old certificate")
	}
	n.awaitValue("/healthz", "ok\n")
}

func readFile(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	check(t, err)
	return string(data)
}

func TestListenerOffLoopbackOnlyReads(t *testing.T) {
	t.Parallel()
	n := start(t, "listen: 0.0.0.0:0\ngroups: {g: "+newOrigin(t).group()+"}")
	contains(t, n.URL(), "//127.0.0.1:")
	n.get("/v1/cache/g/k").is(200, "value of k")
	n.do("DELETE", "/v1/cache/g/k", "").fails(403, "forbidden", "admin_token")
	n.get("/debug/pprof/").fails(403, "forbidden", "admin_token")
}
