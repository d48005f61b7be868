package host_test

import (
	"context"
	"runtime"
	"runtime/metrics"
	"testing"

	"github.com/ringfill/ringfill/host"
	"github.com/ringfill/ringfill/internal/testkit"
)

func TestCollectorFollowsTheHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	awaitPercent := func(what string, want func(uint64) bool) {
		testkit.Eventually(t, what, func() bool {
			runtime.GC()
			percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
			metrics.Read(percent)
			return want(percent[0].Value.Uint64())
		})
	}
	ctx, stop := context.WithCancel(t.Context())
	host.TuneCollector(ctx)

	swollen := make([]byte, 100<<20)
	awaitPercent("a large heap may grow by a quarter", func(p uint64) bool { return p == 25 })
	runtime.KeepAlive(swollen)
	awaitPercent("a small one may grow by more", func(p uint64) bool { return p > 25 })
	stop()
	awaitPercent("the default is back", func(p uint64) bool { return p == 100 })
}
