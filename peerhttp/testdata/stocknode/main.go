// Stocknode is one node of github.com/golang/groupcache, which allows one a
// process. It ends when its standard input does.
//
//	stocknode ORIGIN SELF PEER...
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/golang/groupcache"
)

func main() {
	origin, self, peers := os.Args[1], os.Args[2], os.Args[3:]
	groupcache.NewHTTPPool(self).Set(peers...)
	group := groupcache.NewGroup("my-group", 1<<20, groupcache.GetterFunc(func(_ context.Context, key string, dest groupcache.Sink) error {
		res, err := http.Get(origin + "?key=" + url.QueryEscape(key))
		if err != nil {
			return err
		}
		defer res.Body.Close()
		value, err := io.ReadAll(res.Body)
		if err != nil || res.StatusCode != http.StatusOK {
			return errors.New("the origin failed")
		}
		return dest.SetBytes(value)
	}))
	http.HandleFunc("/get", func(w http.ResponseWriter, r *http.Request) {
		var value string
		if err := group.Get(r.Context(), r.URL.Query().Get("key"), groupcache.StringSink(&value)); err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
		}
		fmt.Fprint(w, value)
	})

	ln, err := net.Listen("tcp", strings.TrimPrefix(self, "http://"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("listening")
	go func() { log.Fatal(http.Serve(ln, nil)) }()
	_, _ = io.Copy(io.Discard, os.Stdin)
}
