//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ringfill/ringfill/internal/status"
)

// A node is a place in the cluster. The processes that fill it come and go.
type node struct {
	name                            string
	clientAddr, peerAddr, proxyAddr string
	files                           string // the path of its config and log, without extension

	process *process                // nil while stopped
	serving atomic.Pointer[process] // nil while clients are to keep away
}

// url is the node's name in the cluster.
func (n *node) url() string { return "http://" + n.proxyAddr }

// A process is one run of "ringfill serve".
type process struct {
	node   *node
	cmd    *exec.Cmd
	proxy  *proxy
	client *http.Client
	ready  time.Time // when it first said so
	exited chan struct{}

	// upsets is odd while the process is frozen or being ended. It owes an
	// answer to a request during which the count is even and stays the same.
	upsets atomic.Int64
	hungUp time.Time // when it was last asked to reload
}

func (p *process) upset() bool { return p.upsets.Load()%2 == 1 }

func (p *process) ended() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// hangUp asks for a reload.
func (p *process) hangUp() {
	p.hungUp = time.Now()
	p.signal(syscall.SIGHUP)
}

func (p *process) signal(sig syscall.Signal) {
	_ = p.cmd.Process.Signal(sig) // if it has ended, that is reported elsewhere
}

// startProcess runs the node behind a new proxy. crashed is called if it ends
// of its own accord.
func startProcess(n *node, program string, network *network, crashed func(error)) (*process, error) {
	log, err := os.OpenFile(n.files+".log", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	p := &process{
		node:   n,
		cmd:    exec.Command(program, "serve", "-c", n.files+".yaml"),
		client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}, Timeout: 30 * time.Second},
		exited: make(chan struct{}),
	}
	p.cmd.Stdout, p.cmd.Stderr = log, log
	// Ctrl-C is for the drill alone, and no node outlives it.
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if p.proxy, err = startProxy(network, n.proxyAddr, n.peerAddr); err != nil {
		return nil, err
	}
	if err := p.cmd.Start(); err != nil {
		p.proxy.close()
		return nil, err
	}
	go func() {
		defer close(p.exited)
		_ = p.cmd.Wait() // ProcessState has the outcome
		if !p.upset() {
			crashed(fmt.Errorf("%s ended by itself: %s", n.name, p.cmd.ProcessState))
		}
		p.proxy.close()
		p.client.CloseIdleConnections()
	}()
	return p, nil
}

// An answer is an HTTP response, read whole.
type answer struct {
	status int
	header http.Header
	body   []byte
}

func (p *process) call(ctx context.Context, method, path string, body []byte) (answer, error) {
	req, err := http.NewRequestWithContext(ctx, method, "http://"+p.node.clientAddr+path, bytes.NewReader(body))
	if err != nil {
		return answer{}, err
	}
	res, err := p.client.Do(req)
	if err != nil {
		return answer{}, err
	}
	defer res.Body.Close()
	data, err := io.ReadAll(res.Body)
	if err != nil {
		return answer{}, err
	}
	return answer{res.StatusCode, res.Header, data}, nil
}

// get returns the body of a page that must answer 200.
func (p *process) get(ctx context.Context, path string) ([]byte, error) {
	a, err := p.call(ctx, http.MethodGet, path, nil)
	if err == nil && a.status != http.StatusOK {
		err = fmt.Errorf("%s answers %d at %s", p.node.name, a.status, path)
	}
	return a.body, err
}

func (p *process) status(ctx context.Context) (report status.Report, err error) {
	body, err := p.get(ctx, "/v1/status")
	if err == nil {
		err = json.Unmarshal(body, &report)
	}
	return report, err
}
