package cache_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/ringfill/ringfill/cache"
)

func Example() {
	shout := cache.GetterFunc(func(_ context.Context, key string) (cache.Value, error) {
		fmt.Println("loading", key)
		return cache.Value{Data: []byte(strings.ToUpper(key))}, nil
	})
	group, err := cache.NewGroup("shouts", shout, cache.DefaultOptions())
	if err != nil {
		log.Fatal(err)
	}
	defer group.Close()

	for range 2 {
		r, err := group.Get(context.Background(), "hello")
		fmt.Println(string(r.Data), r.Source == cache.FromMemory, err)
	}
	// Output:
	// loading hello
	// HELLO false <nil>
	// HELLO true <nil>
}
