package sdkhttp_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/ringfill/ringfill/sdk"
	"github.com/ringfill/ringfill/sdk/sdkhttp"
	"github.com/ringfill/ringfill/sdk/sdktest"
)

// currentRate stands for a library that takes an *http.Client.
func currentRate(client *http.Client, currency string) ([]byte, error) {
	res, err := client.Get("https://api.example.com/rates/" + url.PathEscape(currency))
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	return io.ReadAll(res.Body)
}

func ExampleClient() {
	load := func(ctx context.Context, key string) (sdk.Value, error) {
		rate, err := currentRate(sdkhttp.Client(ctx), key)
		return sdk.Value{Data: rate}, err
	}

	host := &sdktest.Host{HTTP: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "1.08 at ", r.URL.Path)
	})}
	v, err := load(host.Context(context.Background()), "EUR")
	fmt.Println(string(v.Data), err)
	// Output: 1.08 at /rates/EUR <nil>
}
