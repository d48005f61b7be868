//go:build !wasip1

package sdk

import "errors"

func run(Loader) error {
	return errors.New("this build has no transport to a host: build it with GOOS=wasip1 GOARCH=wasm")
}
