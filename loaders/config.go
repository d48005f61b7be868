package loaders

import (
	"log/slog"
	"time"
)

// Kind names a way to load values. Its text is the config field that selects it.
type Kind string

// The kinds of loader.
const (
	KindWasm    Kind = "wasm"
	KindPlugin  Kind = "plugin"
	KindCommand Kind = "command"
	KindFile    Kind = "file"
	KindHTTP    Kind = "http"
	KindSQL     Kind = "sql"
)

// Config describes one loader. Exactly one of Wasm, Plugin, Command, File, HTTP
// and SQL is set. A relative path starts at the working directory.
type Config struct {
	// Wasm is an SDK module: a .wasm file, or a Go package folder to build.
	Wasm string
	// Plugin is an SDK executable, or a Go package folder to build.
	Plugin string
	// Command is any WASI preview 1 program, run afresh for each key.
	Command string
	// File is a folder whose files are the values.
	File string
	// HTTP fetches values from a URL.
	HTTP *HTTP
	// SQL reads values from a database.
	SQL *SQL

	// SHA256, if set, is the hex digest that the code of a wasm, plugin or
	// command loader must have.
	SHA256 string
	// Memory is the ceiling of one wasm or command instance, in bytes.
	// Zero means 256 MiB.
	Memory int64
	// Settings are what sdk.Setting returns. A command gets them as its
	// environment.
	Settings map[string]string
	// Env is the whole environment of a plugin; it inherits none from the host.
	Env map[string]string
	// Allow lists what host calls may reach. All else is denied.
	Allow Allow

	// Home, if set, is the folder that this node's files are installed in, which
	// may have another name on other nodes. Only [Prepared.Version] heeds it.
	Home string
}

// HTTP configures the stock http loader.
type HTTP struct {
	// URL holds {key}, escaped as one path segment or query value, or {path},
	// which keeps slashes.
	URL string
	// Headers go with every request.
	Headers map[string]string
}

// SQL configures the stock sql loader.
type SQL struct {
	// DSN starts with postgres://, mysql:// or sqlite:.
	DSN string
	// Query takes the key as its one argument.
	Query string
	// Format is "row" (the default), "rows" or "value".
	Format string
	// Store, if set, takes the key and the value, and makes writes through possible.
	Store string
	// Keys, if set, lists every key in its first column.
	Keys string
}

// Allow holds a loader's grants.
type Allow struct {
	// HTTP lists URL prefixes: scheme, host, port and path.
	HTTP []string
	// Files maps a grant's name to a folder, which is read-only.
	Files map[string]string
	// SQL maps a grant's name to a database.
	SQL map[string]SQLGrant
}

// SQLGrant is a database that a loader may query, and change if Write is set.
type SQLGrant struct {
	DSN   string
	Write bool
}

// Options are a loader's limits and its ties to the program around it.
// The zero value works.
type Options struct {
	// Logger receives the loader's logs and output, with secrets masked.
	// Nil discards them.
	Logger *slog.Logger
	// MaxValue is the size of the largest value, in bytes. Zero means 16 MiB.
	MaxValue int64
	// MaxLoads is how many loads may run at once. Zero means 1,024.
	MaxLoads int
	// Timeout is how long the caller gives a load. The runtimes tell a stalled
	// loader from a slow one by it. Zero means 5 s.
	Timeout time.Duration
	// CacheDir keeps built and compiled code between runs. It may be missing or
	// read-only. Empty means $RINGFILL_CACHE_DIR, or else the folder "ringfill"
	// in os.UserCacheDir.
	CacheDir string
	// Progress, if set, is told of each step that may take seconds, such as
	// "building ./loader". The function it returns is called when the step ends.
	Progress func(step string) (done func())
	// OnCall, if set, is told of each finished host call, from many goroutines.
	OnCall func(Call)
}

// Call is the record of one host call, with secrets masked.
type Call struct {
	// Op is "fetch", "read_file", "query" or "exec".
	Op string
	// Target is what was asked for: a method and URL, a file, or a statement.
	Target string
	// Outcome sums up a call that succeeded, such as "200, 1532 bytes".
	Outcome  string
	Duration time.Duration
	// Err is why the call failed, or nil.
	Err error
}

// Health is the state of a running loader.
type Health struct {
	// Healthy is false while the loader cannot take loads.
	Healthy bool
	// Instances counts running wasm instances or plugin processes.
	Instances int
	// Restarts counts instances and processes lost to a crash or a stall.
	Restarts uint64
	// Denied counts host calls outside the grants.
	Denied uint64
	// MemoryBytes is the memory of those instances, or on Linux of those processes.
	MemoryBytes int64
	// LastError is the cause of the latest restart, with secrets masked.
	LastError string
}
