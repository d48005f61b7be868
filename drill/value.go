//go:build linux

package main

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"strconv"
)

// An item is a key of a group.
type item struct {
	group, key string
}

func (it item) String() string { return fmt.Sprintf("%s/%q", it.group, it.key) }

// versionDigits is the width of the version that a value starts with. The
// database orders a key's values by it.
const versionDigits = 10

// value returns the one right value of a version: a line that names the version
// and the item, then noise that depends on that line. A few values are large
// enough to cross many packets, frames and blocks of the store.
func (it item) value(version int) []byte {
	header := fmt.Appendf(nil, "%0*d %s\n", versionDigits, version, it)
	noise := rand.NewChaCha8(sha256.Sum256(header))
	random := rand.New(noise)
	size := random.IntN(2 << 10)
	if random.IntN(40) == 0 {
		size = random.IntN(maxValue / 2)
	}
	body := make([]byte, size)
	_, _ = noise.Read(body) // it cannot fail
	return append(header, body...)
}

// versionOf returns the version of a value that was served for it, or says how
// the value is wrong.
func (it item) versionOf(data []byte) (int, error) {
	header, _, _ := bytes.Cut(data, []byte("\n"))
	digits, owner, _ := bytes.Cut(header, []byte(" "))
	version, err := strconv.Atoi(string(digits))
	switch {
	case err != nil:
		return 0, fmt.Errorf("a torn value of %d bytes that starts %.40q", len(data), data)
	case string(owner) != it.String():
		return 0, fmt.Errorf("the value of %.80s", owner)
	case !bytes.Equal(data, it.value(version)):
		return 0, fmt.Errorf("a torn value: %d bytes of version %d, which has %d", len(data), version, len(it.value(version)))
	}
	return version, nil
}
