package grants

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// A sluggish body is empty, and takes its time to say so.
type sluggish struct {
	takes time.Duration
	begun *atomic.Int64
}

func (s sluggish) Read([]byte) (int, error) {
	s.begun.Add(1)
	time.Sleep(s.takes)
	return 0, io.EOF
}

func TestLargeBodiesTakeTurns(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		size                      int64
		reading, storing, timeout time.Duration
		begunAt5ms, begunAt55ms   int64
	}{
		"small ones do not wait":      {largeBody - 1, time.Second, 0, time.Minute, 100, 100},
		"fast ones follow each other": {1 << 20, 20 * ms, 0, time.Minute, 8, 24},
		"storing counts":              {1 << 20, ms, time.Second, time.Minute, 8, 8},
		"slow ones overlap":           {1 << 20, time.Second, 0, time.Minute, 8, 16},
		"huge ones go in pairs":       {16 << 20, 20 * ms, 0, time.Minute, 2, 6},
		"none waits its time away":    {1 << 20, ms, time.Second, 200 * ms, 8, 100},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				in := newIntake(16 << 20)
				var begun atomic.Int64
				var loads sync.WaitGroup
				for range 100 {
					loads.Go(func() {
						load, stored := context.WithTimeout(t.Context(), c.timeout)
						defer stored()
						call, returned := context.WithCancel(ForLoad(load))
						if _, err := in.read(call, sluggish{c.reading, &begun}, c.size, "it"); err != nil {
							t.Error(err)
						}
						returned()
						time.Sleep(c.storing)
					})
				}
				time.Sleep(5 * ms)
				early := begun.Load()
				time.Sleep(50 * ms)
				if later := begun.Load(); early != c.begunAt5ms || later != c.begunAt55ms {
					t.Errorf("%d and then %d had begun, want %d and %d", early, later, c.begunAt5ms, c.begunAt55ms)
				}
				loads.Wait()
				if synctest.Wait(); !in.turns.TryAcquire(intakeBytes) {
					t.Error("a turn has outlasted its load")
				}
			})
		})
	}
}
