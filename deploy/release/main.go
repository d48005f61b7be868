// Command release builds Ringfill's archives and Debian packages. It is a module
// of its own, so that nfpm is no dependency of the program. From the
// repository's root:
//
//	go -C deploy/release run . -version 1.0.0
//
// Equal source, version and Go release give equal files.
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A release is one run of this command.
type release struct {
	root       string // of the repository
	out        string
	version    string // without a leading v
	maintainer string
	time       time.Time // of every file in every package
	trimPaths  bool      // off in tests, which then reuse what other builds compiled
	sums       strings.Builder
}

func main() {
	r := &release{trimPaths: true}
	flag.StringVar(&r.version, "version", "0.0.0-devel", "the release's semantic `version`")
	flag.StringVar(&r.out, "out", "dist", "the `folder` to write to, from the repository's root")
	flag.StringVar(&r.maintainer, "maintainer", "Ringfill <ringfill@example.invalid>", "the Debian package's `contact`")
	targets := flag.String("targets", "linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64", "the `platforms` to build for")
	flag.Parse()
	if err := r.run(strings.Split(*targets, ",")); err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

var semanticVersion = regexp.MustCompile(`^\d+\.\d+\.\d+(-[0-9A-Za-z.]+)?$`)

func (r *release) run(targets []string) (err error) {
	if r.version = strings.TrimPrefix(r.version, "v"); !semanticVersion.MatchString(r.version) {
		return fmt.Errorf("-version %q is not like 1.2.3 or 1.2.3-rc.1", r.version)
	}
	if r.root, err = filepath.Abs(filepath.Join("..", "..")); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Join(r.root, "cmd", "host")); err != nil {
		return errors.New("run this from the repository's root, as: go -C deploy/release run . -version 1.2.3")
	}
	if !filepath.IsAbs(r.out) {
		r.out = filepath.Join(r.root, r.out)
	}
	if err := os.MkdirAll(r.out, 0o755); err != nil {
		return err
	}
	r.time = r.sourceTime()
	for _, name := range targets {
		goos, goarch, ok := strings.Cut(name, "/")
		if !ok {
			return fmt.Errorf("the target %q is not like linux/amd64", name)
		}
		if err := r.build(target{goos, goarch}); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return os.WriteFile(filepath.Join(r.out, "SHA256SUMS"), []byte(r.sums.String()), 0o644)
}

// sourceTime is SOURCE_DATE_EPOCH, or else the time of the last commit, or else now.
func (r *release) sourceTime() time.Time {
	epoch := os.Getenv("SOURCE_DATE_EPOCH")
	if epoch == "" {
		epoch, _ = r.output(nil, "git", "log", "-1", "--format=%ct") // a source archive has no commits
	}
	if seconds, err := strconv.ParseInt(strings.TrimSpace(epoch), 10, 64); err == nil {
		return time.Unix(seconds, 0).UTC()
	}
	return time.Now().UTC()
}

// build writes the packages of one platform.
func (r *release) build(t target) error {
	stage, err := os.MkdirTemp("", "ringfill-release-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(stage)
	base := fmt.Sprintf("ringfill_%s_%s_%s", r.version, t.goos, t.goarch)
	tree := filepath.Join(stage, base)
	if err := r.stage(t, tree); err != nil {
		return err
	}
	name, pack := base+".tar.gz", r.writeTarball
	if t.goos == "windows" {
		name, pack = base+".zip", r.writeZip
	}
	if err := r.publish(name, func(w io.Writer) error { return pack(w, stage) }); err != nil || t.goos != "linux" {
		return err
	}
	return r.publish(base+".deb", func(w io.Writer) error { return r.writeDeb(w, t, tree) })
}

// publish writes one file of the release, and notes its digest.
func (r *release) publish(name string, write func(io.Writer) error) error {
	f, err := os.Create(filepath.Join(r.out, name))
	if err != nil {
		return err
	}
	digest := sha256.New()
	if err := errors.Join(write(io.MultiWriter(f, digest)), f.Close()); err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	fmt.Fprintf(&r.sums, "%x  %s\n", digest.Sum(nil), name)
	fmt.Println(f.Name())
	return nil
}
