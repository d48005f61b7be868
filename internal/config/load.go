package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Limits on a config file. Real ones are a hundredth of the size and six deep.
const (
	maxFileBytes     = 1 << 20
	maxTokens        = 50_000 // the parser's time grows with their square
	maxDepth         = 16
	maxNameBytes     = 256
	maxPeers         = 1024
	maxExpandedNodes = 100_000 // after aliases
	maxExpandedBytes = 8 << 20 // after aliases and variables
)

// Load reads and validates the file at path. Every error is an [*Error].
func Load(path string) (*Config, error) {
	if path == "" {
		return nil, &Error{File: `""`, Cause: "the config's name is empty; is a shell variable unset?"}
	}
	data, err := readFile(path)
	if err != nil {
		return nil, &Error{File: path, Cause: explainUnreadable(path, err)}
	}
	return Parse(path, data)
}

// Parse is [Load] for a file that is already in memory. Relative paths start
// at the folder of path, which need not exist.
func Parse(path string, data []byte) (*Config, error) {
	cfg, err := parse(path, data)
	if err != nil {
		mistake := &Error{Cause: err.Error()}
		errors.As(err, &mistake)
		mistake.File = path
		return nil, mistake
	}
	return cfg, nil
}

func parse(path string, data []byte) (*Config, error) {
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("the file is over the limit of %d MiB; is it really the config?", maxFileBytes>>20)
	}
	abs, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	text, err := decodeText(data)
	if err != nil {
		return nil, err
	}
	root, err := parseTree(text)
	if err != nil {
		return nil, err
	}
	cfg := defaultConfig()
	cfg.Path = abs
	if err := cfg.shape(filepath.Dir(abs)).read(root); err != nil {
		return nil, err
	}
	return cfg, nil
}

// readFile reads one byte more than a config may have, and no further.
func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxFileBytes+1))
}

func explainUnreadable(path string, err error) string {
	if errors.Is(err, fs.ErrNotExist) {
		stem := strings.TrimSuffix(path, filepath.Ext(path))
		for _, other := range []string{stem + ".yaml", stem + ".yml", stem + ".json", path + ".txt"} {
			if _, err := os.Stat(other); err == nil {
				return "no such file; did you mean -c " + other + "?"
			}
		}
		return "no such file; name the config with -c FILE, or start a project with `ringfill new DIR`"
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return "this is a folder; name the file, such as " + filepath.Join(path, "ringfill.yaml")
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return "cannot be read: " + err.Error()
}
