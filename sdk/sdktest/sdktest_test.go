package sdktest_test

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/fstest"

	"github.com/ringfill/ringfill/sdk"
	"github.com/ringfill/ringfill/sdk/sdktest"
)

func TestZeroHostDeniesEveryCall(t *testing.T) {
	ctx := new(sdktest.Host).Context(t.Context())
	_, fetch := sdk.Fetch(ctx, sdk.Request{URL: "https://a.test/"})
	_, read := sdk.ReadFile(ctx, "data", "a")
	_, query := sdk.Query(ctx, "main", "SELECT 1")
	_, exec := sdk.Exec(ctx, "main", "DELETE FROM t")
	for _, err := range []error{fetch, read, query, exec} {
		if !errors.Is(err, sdk.ErrDenied) {
			t.Errorf("got %v", err)
		}
	}
}

func TestFilesFailAsInTheServer(t *testing.T) {
	host := &sdktest.Host{Files: map[string]fs.FS{"data": fstest.MapFS{"sub/a": {}}}}
	for name, want := range map[string]error{
		"sub//a": nil, "../a": sdk.ErrDenied, "/sub/a": sdk.ErrDenied,
		"sub": fs.ErrNotExist, "sub/a/": fs.ErrNotExist, "": fs.ErrNotExist, "\xff": fs.ErrNotExist,
	} {
		if _, err := sdk.ReadFile(host.Context(t.Context()), "data", name); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", name, err, want)
		}
	}
}

func TestFetchFollowsRedirects(t *testing.T) {
	origin := http.NewServeMux()
	origin.Handle("/old", http.RedirectHandler("/new", http.StatusFound))
	origin.HandleFunc("/new", func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Header.Get("X-Key")) })
	server := httptest.NewServer(origin)
	defer server.Close()
	for _, host := range []*sdktest.Host{{HTTP: origin}, {Client: server.Client()}} {
		res, err := sdk.Fetch(host.Context(t.Context()), sdk.Request{URL: server.URL + "/old", Header: sdk.Header{"x-key": {"k"}}})
		if err != nil || res.Status != http.StatusOK || string(res.Body) != "k" {
			t.Errorf("got %+v, %v", res, err)
		}
	}
}
