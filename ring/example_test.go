package ring_test

import (
	"fmt"
	"log"

	"github.com/ringfill/ringfill/ring"
)

func Example() {
	r, err := ring.New([]ring.Member{{Name: "a"}, {Name: "b"}, {Name: "c", Weight: 2}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(r.Owner("user/42"), r.Successors("user/42", 3))
	fmt.Printf("c owns %.0f%%\n", 100*r.Shares()["c"])
	// Output:
	// c [c b a]
	// c owns 50%
}
