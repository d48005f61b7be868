// Package watch tells when files have changed.
//
// It judges by what the paths lead to, and uses the system's events only as a
// hint to look. So it sees a save in place, a save by rename and the swap of a
// symbolic link alike, and works, a little later, where there are no events.
package watch

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fsnotify/fsnotify"
)

const (
	pollInterval = time.Second
	// settleTime is how long the files must stay the same, so that a change made of
	// several steps counts once and no file is read half written.
	settleTime = 60 * time.Millisecond
)

// Targets say what to watch. They need not exist.
type Targets struct {
	Files []string
	// Packages are folders of which only the Go source counts, since a log or a
	// database beside it changes all the time.
	Packages []string
}

// Run calls changed after each change to the targets, until ctx ends. It asks for
// the targets at the start and after each change. A file that was modified after
// since counts as changed already.
func Run(ctx context.Context, since time.Time, targets func() Targets, changed func()) {
	var seen snapshot
	for ctx.Err() == nil {
		t := targets()
		// Changes made while changed was running must not be lost, so the old stamps stand.
		baseline := t.snapshot()
		for path, now := range baseline {
			if old, known := seen[path]; known {
				baseline[path] = old
			} else if now.modified > since.UnixNano() {
				baseline[path] = stamp{}
			}
		}
		if seen = t.await(ctx, baseline); seen != nil {
			since = time.Now()
			changed()
		}
	}
}

// await returns the next settled snapshot that differs from baseline, or nil
// when ctx ends.
func (t Targets) await(ctx context.Context, baseline snapshot) snapshot {
	var hints <-chan fsnotify.Event
	var lost <-chan error
	if watcher, err := fsnotify.NewWatcher(); err == nil {
		defer watcher.Close()
		hints, lost = watcher.Events, watcher.Errors
		for _, folder := range t.folders(baseline) {
			_ = watcher.Add(folder) // polling covers a folder that cannot be watched
		}
	}
	look := time.NewTimer(0)
	defer look.Stop()
	last, soon := baseline, true
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-lost: //nolint:errcheck // it means that events were lost, which polling makes up for
		case <-hints:
			if !soon {
				look.Reset(settleTime)
				soon = true
			}
		case <-look.C:
			now := t.snapshot()
			switch soon = !maps.Equal(now, last); {
			case soon:
				look.Reset(settleTime)
			case !maps.Equal(now, baseline):
				return now
			default:
				look.Reset(pollInterval)
			}
			last = now
		}
	}
}

// folders lists where changes to the targets show: beside each name, and beside
// the file that it leads to.
func (t Targets) folders(s snapshot) []string {
	folders := slices.Clone(t.Packages)
	for _, path := range t.Files {
		folders = append(folders, filepath.Dir(path))
		if target := s[path].target; target != "" {
			folders = append(folders, filepath.Dir(target))
		}
	}
	return folders
}

// A snapshot holds a stamp for each path.
type snapshot map[string]stamp

// A stamp changes when a file does. That of a missing file is zero.
type stamp struct {
	target         string // with symbolic links followed
	size, modified int64
	mode           os.FileMode
	identity       uint64
}

func (t Targets) snapshot() snapshot {
	s := snapshot{}
	for _, path := range t.Files {
		s[path] = stampOf(path)
	}
	for _, folder := range t.Packages {
		entries, _ := os.ReadDir(folder) // a missing folder has no source
		for _, entry := range entries {
			if path := filepath.Join(folder, entry.Name()); isSource(entry.Name()) {
				s[path] = stampOf(path)
			}
		}
	}
	return s
}

func stampOf(path string) stamp {
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return stamp{}
	}
	info, err := os.Stat(target)
	if err != nil {
		return stamp{}
	}
	return stamp{target, info.Size(), info.ModTime().UnixNano(), info.Mode(), identity(info)}
}

// isSource reports whether go build reads a file of this name.
func isSource(name string) bool {
	ignored := name[0] == '.' || name[0] == '_' || strings.HasSuffix(name, "_test.go")
	return !ignored && slices.Contains([]string{".go", ".s", ".c", ".h", ".mod", ".sum", ".work"}, filepath.Ext(name))
}
