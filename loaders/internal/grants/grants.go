// Package grants performs a loader's host calls, each within what the loader's
// allow section grants. All else is denied, with an error that names the line
// that would permit it. The connections, pools and credentials stay here, out
// of the loader's reach.
package grants

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/internal/redact"
	"github.com/ringfill/ringfill/loaders/internal/sqldb"
)

const (
	defaultMaxBytes = 16 << 20
	defaultMaxConns = 1024
	// minConns lets a load fan out however few loads may run at once.
	minConns = 256
	// maxReads is how many files are read at once. Each read holds a thread.
	maxReads = 32
	// maxQuoted is how much of a loader's URL, name or statement an error or a
	// Call repeats.
	maxQuoted = 512
)

// Config holds a loader's grants and the limits of its calls.
type Config struct {
	// HTTP lists URL prefixes. The word "private" after one lets its host name
	// resolve to a loopback, private or link-local address.
	HTTP []string
	// Files maps a grant's name to a folder.
	Files map[string]string
	// SQL maps a grant's name to a database.
	SQL map[string]SQL
	// Settings are what Setting returns.
	Settings map[string]string
	// Secrets are masked along with those found in Settings and SQL.
	Secrets []string
	// MaxBytes caps a request's body, a response's body, a file and the result
	// of a query. Zero means 16 MiB.
	MaxBytes int64
	// MaxConns caps the HTTP requests in flight, and the idle connections; more
	// requests wait. Zero means 1,024, and the least is 256.
	MaxConns int
	// OnCall, if set, is told of each finished call, from many goroutines.
	OnCall func(Call)
}

// SQL is a database that a loader may query, and change if Write is set.
type SQL struct {
	DSN   string
	Write bool
}

// Call is the record of one host call, with secrets masked.
type Call struct {
	Op       string // "fetch", "read_file", "query" or "exec"
	Target   string // a method and URL, a file, or a statement
	Outcome  string // sums up a call that succeeded
	Duration time.Duration
	Err      error
}

// Host is the [hostcall.Host] of one loader. It is safe for concurrent use.
type Host struct {
	settings map[string]string
	intake   *intake
	onCall   func(Call)
	masker   *redact.Masker
	denied   atomic.Uint64

	web       *web
	folders   map[string]folder
	reads     *semaphore.Weighted
	databases map[string]*sqldb.DB // by grant
	distinct  map[string]*sqldb.DB // one of those for each DSN
}

var _ hostcall.Host = (*Host)(nil)

// New checks the grants and returns their Host. It opens no network connection.
func New(cfg Config) (*Host, error) {
	h := &Host{
		settings: cfg.Settings,
		intake:   newIntake(cmp.Or(cfg.MaxBytes, defaultMaxBytes)),
		onCall:   cfg.OnCall,
		masker:   redact.New(cfg.secrets()...),
		folders:  make(map[string]folder, len(cfg.Files)),
		reads:    semaphore.NewWeighted(maxReads),
	}
	if err := h.grant(cfg); err != nil {
		return nil, h.masker.Error(err)
	}
	return h, nil
}

func (cfg Config) secrets() []string {
	secrets := append([]string(nil), cfg.Secrets...)
	for name, value := range cfg.Settings {
		secrets = append(secrets, redact.Secrets(name, value)...)
	}
	for _, db := range cfg.SQL {
		secrets = append(secrets, redact.Secrets("", db.DSN)...)
	}
	return secrets
}

func (h *Host) grant(cfg Config) error {
	d := &dialer{lookup: net.DefaultResolver.LookupNetIP, connect: new(net.Dialer).DialContext}
	for _, line := range cfg.HTTP {
		r, err := parseRule(line)
		if err != nil {
			return fmt.Errorf("allow.http %q: %w", line, err)
		}
		d.rules = append(d.rules, r)
	}
	h.web = newWeb(d, max(cmp.Or(cfg.MaxConns, defaultMaxConns), minConns), h.intake)

	for name, dir := range cfg.Files {
		if err := CheckFolder(dir); err != nil {
			return fmt.Errorf("allow.files.%s: %w", name, err)
		}
		h.folders[name] = folder(dir)
	}
	return h.openDatabases(cfg.SQL)
}

// Setting implements [hostcall.Host].
func (h *Host) Setting(name string) string { return h.settings[name] }

// Denied counts the calls refused so far.
func (h *Host) Denied() uint64 { return h.denied.Load() }

// Mask hides the loader's secrets, and whatever looks like one, in text.
func (h *Host) Mask(text string) string { return h.masker.Text(text) }

// MaskError is Mask for an error, which still matches what it matched.
func (h *Host) MaskError(err error) error { return h.masker.Error(err) }

// Close drops the pooled connections. End the calls in flight first.
func (h *Host) Close() error {
	h.web.close()
	h.closeDatabases()
	return nil
}

// finish counts and reports a call that began at start, and returns its error
// as the loader may see it. It calls outcome only if somebody listens.
func (h *Host) finish(op, target string, start time.Time, err error, outcome func() string) error {
	if err == nil && h.onCall == nil {
		return nil
	}
	if errors.Is(err, hostcall.ErrDenied) {
		h.denied.Add(1)
	}
	call := Call{Op: op, Target: h.quote(target), Duration: time.Since(start), Err: h.masker.Error(err)}
	if err == nil {
		call.Outcome = outcome()
	}
	if h.onCall != nil {
		h.onCall(call)
	}
	return call.Err
}

// quote masks and shortens a loader's text. Masking comes first, since half a
// secret would not be recognised; the first cut only bounds that work.
func (h *Host) quote(text string) string {
	return shorten(h.masker.Text(shorten(text, 16*maxQuoted)), maxQuoted)
}

func shorten(text string, limit int) string {
	if len(text) > limit {
		return text[:limit] + "..."
	}
	return text
}

func deny(format string, args ...any) error {
	return fmt.Errorf("%w: %s", hostcall.ErrDenied, fmt.Sprintf(format, args...))
}

func tooLarge(what string, limit int64) error {
	return fmt.Errorf("%s is over the limit of %d bytes; raise the group's max_value", what, limit)
}

type writingKey struct{}

// Writing marks the context of a Store. No request made under it is ever sent
// twice, whatever its method.
func Writing(ctx context.Context) context.Context {
	return context.WithValue(ctx, writingKey{}, true)
}
