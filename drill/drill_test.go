//go:build linux

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ringfill/ringfill/internal/testkit"
)

// TestShortDrill applies each fault once.
func TestShortDrill(t *testing.T) {
	t.Setenv("RINGFILL_CACHE_DIR", testkit.CacheDir(t))
	p := plan{
		programs: programs{testkit.Binary(t), testkit.Build(t, "loader", true), testkit.Build(t, "loader", false)},
		dir:      t.TempDir(),
		seed:     1,
		faults:   faults(),
		hold:     1200 * time.Millisecond,
		overlap:  [2]int{2, 3},
		rate:     150,
		grace:    5 * time.Second, // other packages' tests run beside this one
		logf:     func(format string, args ...any) { t.Logf(stamp(time.Now())+" "+format, args...) },
	}
	t.Cleanup(func() {
		logs, _ := filepath.Glob(filepath.Join(p.dir, "*.log"))
		for _, path := range logs {
			if text, _ := os.ReadFile(path); t.Failed() {
				t.Logf("the end of %s:\n%s", filepath.Base(path), text[max(0, len(text)-8<<10):])
			}
		}
	})
	result, err := p.run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	var text strings.Builder
	result.print(&text)
	if t.Log("\n", &text); !result.passed() {
		t.Error("a rule was breached")
	}

	// A drill in which nothing happened would pass as well.
	happened := []string{"values checked", "values from a peer", "writes through acknowledged", "calls to the HTTP origin"}
	for _, f := range faults() {
		happened = append(happened, "faults: "+f.name)
	}
	for _, what := range happened {
		if result.counts[what] == 0 {
			t.Errorf("the drill counted no %s", what)
		}
	}
}
