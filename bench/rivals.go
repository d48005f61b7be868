package main

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"

	"github.com/golang/groupcache"
	"github.com/valyala/fasthttp"

	"github.com/ringfill/ringfill/cache"
)

// rival starts this program again, as one of the contenders that are Go
// libraries and so have no server of their own.
func (r *rig) rival(name, core, addr string, flags ...string) (*server, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	if addr == "" {
		if addr, err = freeAddr(); err != nil {
			return nil, err
		}
	}
	argv := []string{self, "rival", "-name", name, "-listen", addr, "-origin", r.origin.addr()}
	return r.start(name, addr, onCore(core, append(argv, flags...)...))
}

const (
	groupcacheRival = "groupcache"
	floorRival      = "bare fasthttp"
	embeddedRival   = "a Go function"
)

func serveRival(args []string) error {
	flags := flag.NewFlagSet("rival", flag.ExitOnError)
	name := flags.String("name", "", "which rival to be")
	listen := flags.String("listen", "", "its address")
	origin := &server{name: "the origin"}
	flags.StringVar(&origin.addr, "origin", "", "the origin's address")
	memoryMiB := flags.Int64("memory", 256, "its budget in MiB")
	peers := flags.String("peers", "", "groupcache: the URLs of all nodes, with commas between")
	preload := flags.Int("preload", 0, "groupcache: how many 100-byte values to push through before listening")
	if err := flags.Parse(args); err != nil {
		return err
	}
	switch *name {
	case groupcacheRival:
		return serveGroupcache(*listen, origin, *memoryMiB*mib, *peers, *preload)
	case floorRival:
		return serveFloor(*listen, origin)
	case embeddedRival:
		return serveEmbedded(*listen, *memoryMiB*mib)
	}
	return fmt.Errorf("there is no rival %q", *name)
}

// serveGroupcache puts groupcache behind net/http, without copying a value.
func serveGroupcache(addr string, origin *server, budget int64, peers string, preload int) error {
	mux := http.NewServeMux()
	if peers != "" {
		pool := groupcache.NewHTTPPoolOpts("http://"+addr, nil)
		transport := &http.Transport{MaxIdleConnsPerHost: 256} // the default of 2 would redial all the time
		pool.Transport = func(context.Context) http.RoundTripper { return transport }
		pool.Set(strings.Split(peers, ",")...)
		mux.Handle("/_groupcache/", pool)
	}
	group := groupcache.NewGroup("bench", budget, groupcache.GetterFunc(func(_ context.Context, key string, dest groupcache.Sink) error {
		if preload > 0 {
			return dest.SetBytes(make([]byte, smallValue))
		}
		body, err := origin.get("/" + key)
		if err != nil {
			return err
		}
		return dest.SetBytes(body)
	}))
	for i := range preload {
		var view groupcache.ByteView
		if err := group.Get(context.Background(), keyOf(smallValue, i), groupcache.ByteViewSink(&view)); err != nil {
			return err
		}
	}
	mux.HandleFunc("/entries", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, group.CacheStats(groupcache.MainCache).Items)
	})
	mux.HandleFunc(route, func(w http.ResponseWriter, req *http.Request) {
		var view groupcache.ByteView
		// Under the request's context, a client that hangs up would fail the peer
		// fetch that others share, and send them to the origin.
		if err := group.Get(context.Background(), req.URL.Path[len(route):], groupcache.ByteViewSink(&view)); err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		w.Header().Set("Content-Type", "application/octet-stream")
		w.Header().Set("Content-Length", strconv.Itoa(view.Len()))
		_, _ = view.WriteTo(w) // wrk hangs up when its time is over
	})
	return http.ListenAndServe(addr, mux)
}

// serveFloor is the least that a server on fasthttp can do: a map that never
// evicts or expires, and no headers beyond the type.
func serveFloor(addr string, origin *server) error {
	var mu sync.RWMutex
	values := map[string][]byte{}
	return fasthttp.ListenAndServe(addr, func(ctx *fasthttp.RequestCtx) {
		path := ctx.RequestURI()
		mu.RLock()
		value, ok := values[string(path)]
		mu.RUnlock()
		if !ok {
			var err error
			if value, err = origin.get(string(path)); err != nil {
				ctx.Error(err.Error(), http.StatusBadGateway)
				return
			}
			mu.Lock()
			values[string(path)] = value
			mu.Unlock()
		}
		ctx.SetContentType("application/octet-stream")
		ctx.Response.SetBodyRaw(value)
	})
}

// serveEmbedded runs the trivial loader in-process, as a Getter. Its HTTP layer
// is thinner than Ringfill's, which makes it the harder rival.
func serveEmbedded(addr string, budget int64) error {
	o := cache.DefaultOptions()
	o.Memory = budget
	group, err := cache.NewGroup("bench", cache.GetterFunc(func(_ context.Context, key string) (cache.Value, error) {
		return cache.Value{Data: []byte(key)}, nil
	}), o)
	if err != nil {
		return err
	}
	return fasthttp.ListenAndServe(addr, func(ctx *fasthttp.RequestCtx) {
		result, err := group.Get(context.Background(), string(ctx.RequestURI()[len(route):]))
		if err != nil {
			ctx.Error(err.Error(), http.StatusBadGateway)
			return
		}
		ctx.Response.SetBodyRaw(result.Data)
	})
}
