//go:build !unix

package watch

import "os"

func identity(os.FileInfo) uint64 { return 0 }
