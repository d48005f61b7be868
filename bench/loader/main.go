// Command loader is the loader that the benchmarks build as a wasm module and
// as a plugin. With the setting "origin" it fetches each key from there.
// Without, the value is the key, so that only the cost of the call is left.
package main

import (
	"context"
	"fmt"

	"github.com/ringfill/ringfill/sdk"
)

func main() { sdk.Serve(sdk.LoaderFunc(load)) }

func load(ctx context.Context, key string) (sdk.Value, error) {
	origin := sdk.Setting(ctx, "origin")
	if origin == "" {
		return sdk.Value{Data: []byte(key)}, nil
	}
	res, err := sdk.Fetch(ctx, sdk.Request{URL: origin + key})
	if err != nil {
		return sdk.Value{}, err
	}
	if res.Status != 200 {
		return sdk.Value{}, fmt.Errorf("the origin answered %d", res.Status)
	}
	return sdk.Value{Data: res.Body}, nil
}
