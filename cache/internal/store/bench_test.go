package store

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

func BenchmarkGet(b *testing.B) {
	for _, adaptive := range []bool{false, true} {
		for _, n := range []int{1, 100_000, 1_000_000} {
			b.Run(fmt.Sprintf("adaptive=%v/keys=%d", adaptive, n), func(b *testing.B) {
				s := open(b, Config{Budget: 256 << 20, Adaptive: adaptive})
				fill(b, s, 0, n, 100)
				var keys []byte
				for range 1 << 20 {
					keys = append(keys, keyOf(rand.IntN(n))...)
				}
				b.ResetTimer()
				b.RunParallel(func(pb *testing.PB) {
					var buf Buffer
					for i := rand.Int(); pb.Next(); i++ {
						s.Get(keys[i%(1<<20)*16:][:16], &buf)
					}
				})
			})
		}
	}
}

func BenchmarkSetAndEvict(b *testing.B) {
	for _, size := range []int{100, 20 << 10, 1 << 20} {
		b.Run(fmt.Sprint("size=", size), func(b *testing.B) {
			s, value := open(b, Config{Budget: 64 << 20}), make([]byte, size)
			for i := 0; b.Loop(); i++ {
				s.Set(keyOf(i), Meta{}, value)
			}
		})
	}
}
