package host_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/ringfill/ringfill/internal/testkit"
)

var screenshots = flag.String("screenshots", "", "a folder for screenshots of the status page of a busy cluster")

// A browser is a tab of a headless Chromium.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) *browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testkit.Need(t, "chromium")), chromedp.DisableGPU, chromedp.Flag("hide-scrollbars", true),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(func() { closeTab(); stopBrowser(); cancel() })
	if err := chromedp.Do(ctx); err != nil { // as in a container that allows it no sandbox
		testkit.Missing(t, "a Chromium that starts: "+err.Error())
	}
	return &browser{t, ctx}
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	check(b.t, chromedp.Do(b.ctx, steps...))
}

func (b *browser) eval(expression string) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	check(b.t, err)
	return value
}

// sees waits until the element shows each of the texts.
func (b *browser) sees(selector string, texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		testkit.Eventually(b.t, selector+" shows "+text, func() bool {
			return b.eval(fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && e.innerText.includes(%q))", selector, text)) == "true"
		})
	}
}

// enter types text into an input, and presses Enter.
func (b *browser) enter(selector, text string) {
	b.t.Helper()
	b.eval(fmt.Sprintf("document.querySelector(%q).value = ''", selector))
	b.do(chromedp.SendKeys(chromedp.CSS(selector), text+"\r"))
}

func (b *browser) emulate(scheme string, width, height int64) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, height))
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	check(b.t, err)
}

func TestStatusPage(t *testing.T) {
	t.Parallel()
	b, o := newBrowser(t), newOrigin(t)
	c := startCluster(t, tokens+"groups: {g: "+o.group()+"}")
	n := c.nodes[0]

	b.do(chromedp.Navigate(n.URL()))
	b.sees("#login", "needs a token")
	b.enter("#token", "wrong")
	b.sees("#login-error", "did not accept")
	b.enter("#token", "reader-secret-0123")
	b.sees("#members", strings.TrimPrefix(c.peers[2], "http://"), "this node", "%")
	b.sees(".group", "healthy", "http loader", "of 64 MiB")

	// Keys and values are text, whatever they look like, and a path is not tidied.
	const markup = "../<img src=x>"
	b.enter("#lookup-key", markup)
	b.sees("#answer pre", "value of "+markup)
	o.on(c.keyOf(1), text("\x00\x01\xff"))
	b.enter("#lookup-key", c.keyOf(1))
	b.sees("#answer", "00 01 ff", strings.TrimPrefix(c.peers[1], "http://"), "detail=peer")
	o.on(c.keyOf(0), code(500))
	b.enter("#lookup-key", c.keyOf(0))
	b.sees("#answer", "502")
	b.sees(".errors", "loader-failed", "answered 500")

	i := 0
	testkit.Eventually(t, "all four plots have a line", func() bool {
		i++
		n.get(fmt.Sprint("/v1/cache/g/more", i/2), asReader)
		return b.eval(`[...document.querySelectorAll(".plot .first")].filter(p => p.getAttribute("d")).length`) == "4"
	})

	if n.reload("groups: 1") == nil {
		t.Fatal("a bad config was accepted")
	}
	b.sees("#reload", "reload failed", "ringfill.yaml")

	const background = "getComputedStyle(document.body).backgroundColor"
	b.emulate("light", 1200, 800)
	light := b.eval(background)
	b.emulate("dark", 360, 740)
	for expression, want := range map[string]string{
		background + fmt.Sprintf(" != %q", light): "true",
		"document.documentElement.scrollWidth":    "360",
		"document.images.length":                  "0",
		`performance.getEntriesByType("resource").every(e => e.name.startsWith(location.origin + "/v1/"))`: "true",
	} {
		if got := b.eval(expression); got != want {
			t.Errorf("%s is %s, want %s", expression, got, want)
		}
	}

	check(t, n.Shutdown(t.Context()))
	b.sees("#state", "unreachable")
}

// TestStatusPageScreenshots makes the picture for the README:
//
//	go test ./host -run Screenshots -screenshots DIR
func TestStatusPageScreenshots(t *testing.T) {
	if *screenshots == "" {
		t.Skip("runs only with -screenshots")
	}
	b, o := newBrowser(t), newOrigin(t)
	const keys = 20000
	for k := range keys {
		o.on(fmt.Sprint(k), func(w http.ResponseWriter, _ *http.Request) {
			time.Sleep(time.Duration((2 + 5*rand.ExpFloat64()) * float64(time.Millisecond)))
			w.Header().Set("Content-Type", "application/json")
			fmt.Fprintf(w, "{\"id\": %d, \"plan\": \"team\", \"seats\": 12, \"region\": \"eu-west\"}\n%s", k, strings.Repeat(" ", k/4))
		})
	}
	c := startCluster(t, "groups: {accounts: "+o.group("memory: 8MiB")+", prices: "+o.group("memory: 2MiB", "ttl: 15s")+"}")
	b.do(chromedp.Navigate(c.nodes[0].URL()))

	var clients sync.WaitGroup
	end := time.Now().Add(45 * time.Second)
	for client := range uint64(12) {
		clients.Go(func() {
			group := []string{"accounts", "prices"}[client%2]
			zipf := rand.NewZipf(rand.New(rand.NewPCG(client, 1)), 1.15+0.2*float64(client%2), 1, keys-1)
			for time.Now().Before(end) {
				c.nodes[client%3].get(fmt.Sprint("/v1/cache/", group, "/", zipf.Uint64()))
				time.Sleep(time.Millisecond)
			}
		})
	}
	defer clients.Wait()
	time.Sleep(38 * time.Second)
	b.enter("#lookup-key", "42")
	b.sees("#answer pre", "42")
	for name, size := range map[string][2]int64{"desktop": {1200, 600}, "phone": {390, 800}} {
		for _, scheme := range []string{"light", "dark"} {
			b.emulate(scheme, size[0], size[1])
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			check(t, err)
			check(t, os.WriteFile(filepath.Join(*screenshots, name+"-"+scheme+".png"), picture, 0o644))
		}
	}
}
