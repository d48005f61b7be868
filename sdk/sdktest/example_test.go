package sdktest_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"testing/fstest"

	"github.com/ringfill/ringfill/sdk"
	"github.com/ringfill/ringfill/sdk/sdktest"
)

func ExampleHost() {
	load := func(ctx context.Context, key string) (sdk.Value, error) {
		data, err := sdk.ReadFile(ctx, "pages", key+".html")
		if errors.Is(err, fs.ErrNotExist) {
			return sdk.Value{}, sdk.ErrNotFound
		}
		return sdk.Value{Data: data}, err
	}

	host := &sdktest.Host{Files: map[string]fs.FS{
		"pages": fstest.MapFS{"index.html": {Data: []byte("<h1>Hello</h1>")}},
	}}
	ctx := host.Context(context.Background()) // in a test, t.Context()
	for _, key := range []string{"index", "absent"} {
		v, err := load(ctx, key)
		fmt.Printf("%q %v\n", v.Data, err)
	}
	// Output:
	// "<h1>Hello</h1>" <nil>
	// "" not found
}

func ExampleHost_http() {
	load := func(ctx context.Context, key string) (sdk.Value, error) {
		res, err := sdk.Fetch(ctx, sdk.Request{URL: sdk.Setting(ctx, "api") + url.PathEscape(key)})
		return sdk.Value{Data: res.Body}, err
	}

	api := http.NewServeMux()
	api.HandleFunc("GET api.example.com/users/{name}", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"name": %q}`, r.PathValue("name"))
	})
	host := &sdktest.Host{HTTP: api, Settings: map[string]string{"api": "https://api.example.com/users/"}}
	v, err := load(host.Context(context.Background()), "ann")
	fmt.Println(string(v.Data), err)
	// Output: {"name": "ann"} <nil>
}
