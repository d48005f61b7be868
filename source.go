// Package ringfill holds the source of the SDK, which `ringfill new` copies into
// each loader project. It lies at the root because a package can embed only what
// lies below it.
//
// The program is cmd/host. Loader authors import package sdk, and programs that
// embed a cache import packages cache, ring and peerhttp.
package ringfill

import (
	"embed"
	"io/fs"
)

//go:embed LICENSE go.mod go.sum
//go:embed sdk/*.go sdk/sdkhttp/*.go sdk/sdktest/*.go
//go:embed internal/hostcall/*.go internal/pluginrpc/*.go internal/wire/*.go
var sdkSource embed.FS

// SDKSource returns the files of the SDK and of the packages that it imports
// from this module, by their paths in the repository.
func SDKSource() fs.FS { return sdkSource }
