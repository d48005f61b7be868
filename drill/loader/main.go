// Loader is the drill's loader, built both as wasm and as a plugin. It passes
// on what the origin says without checking it, so that a value mixed up
// anywhere in the node reaches the drill's checks.
package main

import (
	"context"
	"fmt"
	"net/url"

	"github.com/ringfill/ringfill/sdk"
)

func main() { sdk.Serve(loader{}) }

type loader struct{}

func (loader) Load(ctx context.Context, key string) (sdk.Value, error) {
	data, err := call(ctx, "GET", key, nil)
	return sdk.Value{Data: data}, err
}

func (loader) Store(ctx context.Context, key string, v sdk.Value) error {
	_, err := call(ctx, "PUT", key, v.Data)
	return err
}

func call(ctx context.Context, method, key string, body []byte) ([]byte, error) {
	res, err := sdk.Fetch(ctx, sdk.Request{Method: method, URL: sdk.Setting(ctx, "origin") + url.QueryEscape(key), Body: body})
	switch {
	case err != nil:
		return nil, err
	case res.Status == 404:
		return nil, sdk.ErrNotFound
	case res.Status != 200:
		return nil, fmt.Errorf("the origin answered %d", res.Status)
	}
	return res.Body, nil
}
