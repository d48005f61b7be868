package main

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

type target struct{ goos, goarch string }

func (t target) env() []string {
	return []string{"GOOS=" + t.goos, "GOARCH=" + t.goarch, "CGO_ENABLED=0"}
}

// stage fills tree with what an archive holds: the program, a config that
// works as it is, the manual, and the files that the manual links to.
func (r *release) stage(t target, tree string) error {
	program := filepath.Join(tree, "ringfill")
	if t.goos == "windows" {
		program += ".exe"
	}
	args := []string{"build", "-buildvcs=false", "-ldflags=-s -w -X main.release=v" + r.version, "-o", program}
	if r.trimPaths {
		args = append(args, "-trimpath")
	}
	if _, err := r.output(t.env(), "go", append(args, "./cmd/host")...); err != nil {
		return err
	}
	for _, folder := range []string{"docs", "deploy/public"} {
		if err := os.CopyFS(filepath.Join(tree, filepath.Base(folder)), os.DirFS(filepath.Join(r.root, folder))); err != nil {
			return err
		}
	}
	for from, to := range map[string]string{
		"README.md": ".", "LICENSE": ".", "deploy/ringfill.yaml": ".",
		"deploy/ringfill.service": "deploy", "deploy/kubernetes.yaml": "deploy",
	} {
		if err := copyInto(filepath.Join(tree, to), filepath.Join(r.root, from)); err != nil {
			return err
		}
	}
	notices, err := r.notices(t)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(tree, "THIRD_PARTY_NOTICES"), []byte(notices), 0o644)
}

func copyInto(dir, file string) error {
	data, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, filepath.Base(file)), data, 0o644)
}

var legalFile = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice)`)

// notices gathers the licences of the modules that are linked into the program.
func (r *release) notices(t target) (string, error) {
	list, err := r.output(t.env(), "go", "list", "-deps", "-f",
		"{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}}\t{{.Dir}}{{end}}{{end}}", "./cmd/host")
	if err != nil {
		return "", err
	}
	var out strings.Builder
	for _, line := range slices.Compact(slices.Sorted(strings.Lines(list))) {
		module, dir, _ := strings.Cut(strings.TrimSpace(line), "\t")
		entries, err := os.ReadDir(dir)
		if err != nil {
			return "", err
		}
		entries = slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return e.IsDir() || !legalFile.MatchString(e.Name()) })
		if len(entries) == 0 {
			return "", fmt.Errorf("%s has no licence file", module)
		}
		for _, entry := range entries {
			text, err := os.ReadFile(filepath.Join(dir, entry.Name()))
			if err != nil {
				return "", err
			}
			fmt.Fprintf(&out, "==== %s: %s\n\n%s\n", module, entry.Name(), text)
		}
	}
	return out.String(), nil
}

// output runs a command at the repository's root.
func (r *release) output(env []string, name string, args ...string) (string, error) {
	var stderr strings.Builder
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Stderr = r.root, &stderr
	cmd.Env = append(cmd.Environ(), env...)
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w\n%s", name, args[0], err, &stderr)
	}
	return string(out), nil
}
