package main

import (
	"errors"
	"io/fs"
	"os"
	"testing"

	"github.com/ringfill/ringfill/sdk"
	"github.com/ringfill/ringfill/sdk/sdktest"
)

func plan(t *testing.T, key, changeMinutes string) (string, error) {
	host := &sdktest.Host{
		Settings: map[string]string{"change_minutes": changeMinutes},
		Files:    map[string]fs.FS{"network": os.DirFS("data")},
	}
	v, err := load(host.Context(t.Context()), key)
	return string(v.Data), err
}

func TestThePriceOfAChangeDecidesTheRoute(t *testing.T) {
	for changeMinutes, want := range map[string]string{
		"1": `{"minutes":16,"rides":[{"line":"red","from":"harbour","to":"central","minutes":9},{"line":"blue","from":"central","to":"botanic-garden","minutes":6}]}`,
		"4": `{"minutes":18,"rides":[{"line":"green","from":"harbour","to":"botanic-garden","minutes":18}]}`,
	} {
		if got, err := plan(t, "harbour/botanic-garden", changeMinutes); err != nil || got != want+"\n" {
			t.Errorf("with changes of %s minutes: %s, %v\nwant %s", changeMinutes, got, err, want)
		}
	}
}

func TestKeysThatNameNoJourney(t *testing.T) {
	for _, key := range []string{"harbour", "harbour/harbour", "harbour/atlantis", "atlantis/zoo", "/"} {
		if _, err := plan(t, key, "4"); !errors.Is(err, sdk.ErrNotFound) {
			t.Errorf("%q: error = %v, want ErrNotFound", key, err)
		}
	}
}
