// Package trace reads and generates streams of requests, on which eviction
// policies are compared.
package trace

import (
	"bufio"
	"compress/gzip"
	"container/list"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// A Trace is a stream of requests, and the cache sizes to try it at.
type Trace struct {
	Name  string
	Keys  []uint64
	Sizes [3]int // in entries
}

// ReadDir reads each *.txt.gz in dir: one key a line, in request order. The
// sizes are 1%, 5% and 20% of a trace's distinct keys.
func ReadDir(dir string) ([]Trace, error) {
	files, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var traces []Trace
	for _, file := range files {
		name, ok := strings.CutSuffix(file.Name(), ".txt.gz")
		if !ok {
			continue
		}
		keys, distinct, err := read(filepath.Join(dir, file.Name()))
		if err != nil {
			return nil, fmt.Errorf("trace %s: %w", file.Name(), err)
		}
		traces = append(traces, Trace{name, keys, [3]int{max(distinct/100, 1), max(distinct/20, 1), max(distinct/5, 1)}})
	}
	if len(traces) == 0 {
		return nil, fmt.Errorf("no *.txt.gz traces in %s", dir)
	}
	return traces, nil
}

func read(path string) (keys []uint64, distinct int, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	defer file.Close()
	text, err := gzip.NewReader(file)
	if err != nil {
		return nil, 0, err
	}
	ids, lines := map[string]uint64{}, bufio.NewScanner(text)
	for lines.Scan() {
		id, seen := ids[lines.Text()]
		if !seen {
			id = uint64(len(ids))
			ids[lines.Text()] = id
		}
		keys = append(keys, id)
	}
	return keys, len(ids), lines.Err()
}

// An LRU is the textbook policy, exactly.
type LRU struct {
	size  int
	order list.List
	at    map[uint64]*list.Element
}

// NewLRU returns an empty cache of size keys.
func NewLRU(size int) *LRU { return &LRU{size: size, at: map[uint64]*list.Element{}} }

// Access requests key and reports whether that was a hit.
func (c *LRU) Access(key uint64) bool {
	if e, ok := c.at[key]; ok {
		c.order.MoveToFront(e)
		return true
	}
	c.at[key] = c.order.PushFront(key)
	if len(c.at) > c.size {
		delete(c.at, c.order.Remove(c.order.Back()).(uint64))
	}
	return false
}
