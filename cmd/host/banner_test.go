package main

import (
	"testing"

	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/testkit"
)

func TestCurlLineUnderTLS(t *testing.T) {
	cert, key, _ := testkit.Certs(t)
	for _, c := range []struct{ cert, base, want string }{
		{cert, "https://127.0.0.1:8443", "curl -i --cacert " + shellWord(cert) + " https://127.0.0.1:8443/x"},
		{cert, "https://[fd00::1]:8443", "curl -i --cacert " + shellWord(cert) + " --connect-to '::[fd00::1]:8443' https://localhost:8443/x"},
		{key, "https://127.0.0.1:8443", "curl -i --insecure https://127.0.0.1:8443/x"},
	} {
		if got := curlLine(&config.Config{TLS: &config.TLS{Cert: c.cert}}, c.base, "/x"); got != c.want {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}
