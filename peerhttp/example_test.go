package peerhttp_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"strings"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/peerhttp"
	"github.com/ringfill/ringfill/ring"
)

// Three nodes, here in one process, share a cache whose misses a plain function
// fills. Each node is asked for the same key, and it is loaded once.
func Example() {
	ctx := context.Background()
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	shout := cache.GetterFunc(func(_ context.Context, key string) (cache.Value, error) {
		fmt.Println("loading", key)
		return cache.Value{Data: []byte(strings.ToUpper(key))}, nil
	})

	var nodes []*peerhttp.Node
	var groups []*cache.Group
	var urls []string
	for range 3 {
		ln, err := net.Listen("tcp", "127.0.0.1:0")
		check(err)
		self := "http://" + ln.Addr().String()
		node, err := peerhttp.NewNode(peerhttp.Options{Self: self, Secret: "a long random string"})
		check(err)

		options := cache.DefaultOptions()
		options.Cluster = node.Cluster()
		group, err := cache.NewGroup("shouts", shout, options)
		check(err)
		defer group.Close()
		defer node.Close()

		node.SetGroups(group)
		go func() { check(node.Serve(ln)) }()
		nodes, groups, urls = append(nodes, node), append(groups, group), append(urls, self)
	}
	for _, node := range nodes {
		check(node.SetMembers(urls...))
	}
	for _, node := range nodes {
		check(node.Join(ctx))
	}

	for _, group := range groups {
		r, err := group.Get(ctx, "hello")
		check(err)
		fmt.Println(string(r.Data))
	}

	// A client can build the same ring, and save the hop by asking the owner.
	owners, err := ring.New([]ring.Member{{Name: urls[0]}, {Name: urls[1]}, {Name: urls[2]}})
	check(err)
	fmt.Println(owners.Owner("hello") == nodes[0].OwnerOf("hello"))
	// Output:
	// loading hello
	// HELLO
	// HELLO
	// HELLO
	// true
}
