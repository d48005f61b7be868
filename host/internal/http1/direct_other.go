//go:build !linux || !(amd64 || arm64)

package http1

import "errors"

// directIO is false, so every request takes the path of blocking reads.
const directIO = false

func readDirect(int, []byte) (int, error) { return 0, errors.ErrUnsupported }

func writeDirect(int, []byte) int { return 0 }
