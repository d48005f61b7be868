// Jsonwork decodes and encodes a document of about 11 KB as many times as its
// argument says, and prints the size and a checksum of the last encoding.
package main

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"os"
	"strconv"
)

type order struct {
	ID       int               `json:"id"`
	Customer string            `json:"customer"`
	Total    float64           `json:"total"`
	Paid     bool              `json:"paid"`
	Items    []string          `json:"items"`
	Labels   map[string]string `json:"labels"`
}

func main() {
	rounds, err := strconv.Atoi(os.Args[1])
	check(err)
	var orders []order
	for i := range 80 {
		orders = append(orders, order{
			ID: 1000 + i, Customer: fmt.Sprint("customer-", i*37), Total: float64(i) * 19.99, Paid: i%3 == 0,
			Items: []string{"kettle", "teapot", "two cups"}, Labels: map[string]string{"region": "north"},
		})
	}
	doc, err := json.Marshal(orders)
	check(err)
	for range rounds {
		var decoded []order
		check(json.Unmarshal(doc, &decoded))
		doc, err = json.Marshal(decoded)
		check(err)
	}
	fmt.Println(len(doc), crc32.ChecksumIEEE(doc))
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
