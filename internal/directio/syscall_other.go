//go:build !linux || !(amd64 || arm64)

package directio

import "errors"

// Available is false, so nothing calls Read or Write.
const Available = false

// Read fails.
func Read(int, []byte) (int, error) { return 0, errors.ErrUnsupported }

// Write writes nothing.
func Write(int, []byte) int { return 0 }
