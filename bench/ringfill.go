package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/ringfill/ringfill/internal/status"
)

// A node describes a Ringfill server with one group. All that it does not name
// has its default.
type node struct {
	memoryMiB int
	loader    string // in YAML's flow style
	cluster   string // likewise; may be empty
	core      string // to pin it to; may be empty
	addr      string // a free one if empty
}

func (r *rig) stockLoader() string { return fmt.Sprintf(`{http: {url: "%s{key}"}}`, r.origin.url()) }

// sdkLoader builds ./loader as kind "wasm" or "plugin", and returns its config.
func (r *rig) sdkLoader(kind string, fetches bool) (string, error) {
	var env []string
	if kind == "wasm" {
		env = []string{"GOOS=wasip1", "GOARCH=wasm"}
	}
	path, err := r.build("loader."+kind, "loader", env, "build")
	if fetches {
		return fmt.Sprintf(`{%s: %q, settings: {origin: %q}, allow: {http: [%[3]q]}}`, kind, path, r.origin.url()), err
	}
	return fmt.Sprintf(`{%s: %q}`, kind, path), err
}

func (r *rig) binary() (string, error) { return r.build("ringfill", "../cmd/host", nil, "build") }

// ringfill starts the built program and waits until it is ready.
func (r *rig) ringfill(n node) (*server, error) {
	binary, err := r.binary()
	if err != nil {
		return nil, err
	}
	if n.addr == "" {
		if n.addr, err = freeAddr(); err != nil {
			return nil, err
		}
	}
	text := fmt.Sprintf("listen: %s\ngroups:\n  bench:\n    memory: %dMiB\n    loader: %s\n", n.addr, n.memoryMiB, n.loader)
	if n.cluster != "" {
		text += "cluster: " + n.cluster + "\n"
	}
	config, err := r.write("*.yaml", text)
	if err != nil {
		return nil, err
	}
	s, err := r.start("Ringfill", n.addr, onCore(n.core, binary, "serve", "-c", config))
	if err != nil {
		return nil, err
	}
	return s, s.await(func() bool {
		_, err := s.get("/readyz")
		return err == nil
	})
}

// group returns a Ringfill server's own figures.
func (s *server) group() (status.Group, error) {
	body, err := s.get("/v1/status")
	if err != nil {
		return status.Group{}, err
	}
	var report status.Report
	err = json.Unmarshal(body, &report)
	return report.Groups["bench"], err
}

// profile saves a CPU profile of a Ringfill server under a load, if -profiles
// asks for that.
func (r *rig) profile(work string, s *server, l load) error {
	if r.profiles == "" {
		return nil
	}
	loaded := make(chan error)
	go func() {
		_, err := r.wrk(s, l)
		loaded <- err
	}()
	profile, err := s.get(fmt.Sprint("/debug/pprof/profile?seconds=", r.duration.Seconds()))
	if loadErr := <-loaded; loadErr != nil {
		return loadErr
	}
	if err != nil {
		return err
	}
	name := strings.Join(strings.FieldsFunc(work, func(c rune) bool { return c == ' ' || c == ',' }), "-")
	return os.WriteFile(filepath.Join(r.profiles, name+".pprof"), profile, 0o644)
}
