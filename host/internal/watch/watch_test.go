package watch

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type folder struct {
	t    *testing.T
	root string
}

func (f folder) path(name string) string { return filepath.Join(f.root, name) }

func (f folder) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f folder) write(name, text string) {
	f.must(os.MkdirAll(filepath.Dir(f.path(name)), 0o755))
	f.must(os.WriteFile(f.path(name), []byte(text), 0o644))
}

func (f folder) rename(from, to string)   { f.must(os.Rename(f.path(from), f.path(to))) }
func (f folder) link(target, name string) { f.must(os.Symlink(target, f.path(name))) }

// watch runs a watcher, and returns a function that waits until it has found name
// holding want. The watcher calls during, if that is set, each time it has looked.
func (f folder) watch(name string, during func()) (expect func(want string)) {
	ctx, cancel := context.WithCancel(context.Background())
	found := make(chan string, 100)
	var running sync.WaitGroup
	since := time.Now()
	begun := make(chan struct{})
	begin := sync.OnceFunc(func() { close(begun) })
	running.Go(func() {
		Run(ctx, since, func() Targets {
			defer begin()
			return Targets{Files: []string{f.path(name)}}
		}, func() {
			data, _ := os.ReadFile(f.path(name))
			if during != nil {
				during()
			}
			found <- string(data)
		})
	})
	f.t.Cleanup(func() { cancel(); running.Wait() })
	<-begun
	return func(want string) {
		f.t.Helper()
		for {
			select {
			case got := <-found:
				if got == want {
					return
				}
			case <-time.After(30 * time.Second):
				f.t.Fatalf("the change to %q was not seen", want)
			}
		}
	}
}

// pastTheTick waits until file times, which follow a coarse clock, have passed now.
func pastTheTick() { time.Sleep(20 * time.Millisecond) }

func TestWaysOfSaving(t *testing.T) {
	f := folder{t, t.TempDir()}
	f.write("c.yaml", "one")
	expect := f.watch("c.yaml", nil)
	pastTheTick()

	f.write("c.yaml", "two")
	expect("two")

	before, err := os.Stat(f.path("c.yaml"))
	f.must(err)
	f.write("c.tmp", "six")
	f.must(os.Chtimes(f.path("c.tmp"), before.ModTime(), before.ModTime()))
	f.rename("c.tmp", "c.yaml")
	expect("six")

	f.rename("c.yaml", "c.yaml~")
	expect("")
	f.write("c.yaml", "back")
	expect("back")
}

func TestKubernetesSwap(t *testing.T) {
	f := folder{t, t.TempDir()}
	f.write("..v0/c.yaml", "..v0")
	f.link("..v0", "..data")
	f.link("..data/c.yaml", "c.yaml")
	expect := f.watch("c.yaml", nil)
	pastTheTick()
	for _, version := range []string{"..v1", "..v2"} {
		f.write(version+"/c.yaml", version)
		f.link(version, "..data_tmp")
		f.rename("..data_tmp", "..data")
		expect(version)
	}
}

func TestFolderThatDoesNotExistYetIsPolled(t *testing.T) {
	f := folder{t, t.TempDir()}
	expect := f.watch("later/c.yaml", nil)
	pastTheTick()
	f.write("later/c.yaml", "here")
	expect("here")
}

func TestChangeDuringAReloadIsNotLost(t *testing.T) {
	f := folder{t, t.TempDir()}
	expect := f.watch("c.yaml", sync.OnceFunc(func() { f.write("c.yaml", "meanwhile") }))
	pastTheTick()
	f.write("c.yaml", "first")
	expect("meanwhile")
}

func TestSourceOfALoader(t *testing.T) {
	root, err := filepath.EvalSymlinks(t.TempDir())
	f := folder{t, root}
	f.must(err)
	f.write("go.mod", "module m\n\ngo 1.26\n")
	f.write("loader/main.go", "package main\nimport (\n_ \"embed\"\n_ \"m/lib\"\n)\n//go:embed data/a.txt\nvar a string\nfunc main() {}\n")
	f.write("lib/lib.go", "package lib\n")
	for _, name := range []string{"loader/data/a.txt", "loader/main_test.go", "loader/serve.log", "loader/.main.go.swp", "unused/u.go"} {
		f.write(name, "package main\n")
	}

	var targets Targets
	targets.AddCode(t.Context(), f.path("loader"), true)
	var got []string
	for path := range targets.snapshot() {
		name, _ := filepath.Rel(root, path)
		got = append(got, filepath.ToSlash(name))
	}
	slices.Sort(got)
	if want := []string{"go.mod", "lib/lib.go", "loader/data/a.txt", "loader/main.go"}; !slices.Equal(got, want) {
		t.Errorf("watching %q, want %q", got, want)
	}
}
