//go:build !unix

package http1

import "math"

func descriptorRoom() int { return math.MaxInt32 }
