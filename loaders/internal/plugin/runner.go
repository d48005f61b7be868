package plugin

import (
	"context"
	"io"
	"strconv"
	"strings"
	"sync"
)

// A runner shows go-plugin a child that has already shaken hands. go-plugin's
// own runner would take only the first line of stdout as the handshake, kill
// one process and not its group, and wait for pipes that a grandchild holds.
type runner struct {
	child     *child
	handshake string
	released  chan struct{}
	releasing sync.Once
}

func (r *runner) Start(context.Context) error     { return nil }
func (r *runner) Diagnose(context.Context) string { return "" }
func (r *runner) Name() string                    { return "plugin" }
func (r *runner) ID() string                      { return strconv.Itoa(r.child.process.Pid) }
func (r *runner) Stdout() io.ReadCloser           { return io.NopCloser(strings.NewReader(r.handshake)) }
func (r *runner) Stderr() io.ReadCloser           { return io.NopCloser(strings.NewReader("")) }

// Wait returns after Kill, not when the child dies: go-plugin leaks its
// connection if it hears of the death while it dials.
func (r *runner) Wait(context.Context) error {
	<-r.released
	return nil
}

func (r *runner) Kill(context.Context) error {
	r.child.kill()
	<-r.child.exited
	r.releasing.Do(func() { close(r.released) })
	return nil
}

func (r *runner) PluginToHost(network, address string) (string, string, error) {
	return network, address, nil
}

func (r *runner) HostToPlugin(network, address string) (string, string, error) {
	return network, address, nil
}
