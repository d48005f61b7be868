package sdkhttp_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/ringfill/ringfill/sdk"
	"github.com/ringfill/ringfill/sdk/sdkhttp"
	"github.com/ringfill/ringfill/sdk/sdktest"
)

func do(ctx context.Context, client *http.Client, method string) (string, error) {
	req, err := http.NewRequestWithContext(ctx, method, "https://a.test/a%2Fb?q=1", strings.NewReader("body"))
	if err != nil {
		return "", err
	}
	req.Header.Set("X-Key", "k")
	res, err := client.Do(req)
	if err != nil {
		return "", err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	return fmt.Sprintf("%s|%s|%d|%s", res.Status, res.Header.Get("X-Seen"), res.ContentLength, body), err
}

func TestRequestAndResponseCrossWhole(t *testing.T) {
	host := &sdktest.Host{HTTP: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Seen", r.Method+" "+r.RequestURI+" "+r.Header.Get("X-Key"))
		w.Header().Set("Content-Length", "4")
		w.WriteHeader(http.StatusCreated)
		_, _ = io.Copy(w, r.Body)
	})}
	shared := &http.Client{Transport: sdkhttp.Transport{}}
	for method, want := range map[string]string{
		http.MethodPut:  "201 Created|PUT /a%2Fb?q=1 k|4|body",
		http.MethodHead: "201 Created|HEAD /a%2Fb?q=1 k|4|",
	} {
		if got, err := do(host.Context(t.Context()), shared, method); got != want {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
}

func TestDenialSurvives(t *testing.T) {
	client := sdkhttp.Client(new(sdktest.Host).Context(t.Context()))
	if _, err := do(t.Context(), client, http.MethodGet); !errors.Is(err, sdk.ErrDenied) {
		t.Errorf("got %v", err)
	}
}

func TestEitherContextEndsARequest(t *testing.T) {
	for _, endLoad := range []bool{true, false} {
		ending, cancel := context.WithCancel(t.Context())
		load, request := t.Context(), ending
		if endLoad {
			load, request = request, load
		}
		host := &sdktest.Host{HTTP: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			cancel()
			<-r.Context().Done()
		})}
		if _, err := do(request, sdkhttp.Client(host.Context(load)), http.MethodGet); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	}
}
