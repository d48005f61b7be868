package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/console"
	"github.com/ringfill/ringfill/internal/testkit"
)

// A block is one fenced code block of a Markdown file.
type block struct {
	where, text string
}

var fence = regexp.MustCompile("(?ms)^( *)```(\\w*)\n(.*?)^ *```$")

// blocksOf returns the blocks in a language from the files that the globs match.
func blocksOf(t *testing.T, language string, globs ...string) []block {
	t.Helper()
	var blocks []block
	for _, glob := range globs {
		files, _ := filepath.Glob(filepath.Join(testkit.Root(t), glob)) // the patterns are valid
		for _, file := range files {
			text := readFile(t, file)
			for _, at := range fence.FindAllStringSubmatchIndex(text, -1) {
				if text[at[4]:at[5]] == language {
					where := fmt.Sprintf("%s:%d", filepath.Base(file), 1+strings.Count(text[:at[0]], "\n"))
					body := strings.ReplaceAll("\n"+text[at[6]:at[7]], "\n"+text[at[2]:at[3]], "\n")
					blocks = append(blocks, block{where, body[1:]})
				}
			}
		}
	}
	if len(blocks) == 0 {
		t.Fatalf("found no %s block in %v", language, globs)
	}
	return blocks
}

func manual() []string { return []string{"README.md", "docs/*.md", "examples/*.md", "examples/*/*.md"} }

func readFile(t *testing.T, file string) string {
	t.Helper()
	data, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// loadWithVariables parses a config, after giving each variable that it names a
// value of the kind that its use suggests, and filling in shortened digests.
func loadWithVariables(t *testing.T, text string) (*config.Config, error) {
	for _, match := range regexp.MustCompile(`\$\{(\w+)\}`).FindAllStringSubmatch(text, -1) {
		switch name := match[1]; {
		case strings.HasSuffix(name, "_IP"):
			t.Setenv(name, "10.0.0.1")
		case strings.Contains(name, "DATABASE"), regexp.MustCompile(`dsn: "?\$\{` + name).MatchString(text):
			t.Setenv(name, "postgres://db/shop")
		default:
			t.Setenv(name, "cache-1")
		}
	}
	text = regexp.MustCompile(`(sha256: )[0-9a-f]+\.\.\.`).ReplaceAllString(text, "${1}"+strings.Repeat("0", 64))
	return config.Parse("ringfill.yaml", []byte(text))
}

// A yaml block of the manual is a whole config, or some fields of the node, of
// a group or of a loader.
func TestConfigsInTheManualLoad(t *testing.T) {
	for _, b := range blocksOf(t, "yaml", manual()...) {
		has := func(names string) bool { return regexp.MustCompile(`(?m)^(` + names + `):`).MatchString(b.text) }
		under := func(head string) string { return head + strings.ReplaceAll("\n"+b.text, "\n", "\n      ") }
		var whole string
		switch {
		case has("groups"):
			whole = b.text
		case has("listen|tls|auth|log|max_connections|cluster"):
			whole = b.text + "groups: {g: {loader: {file: .}}}"
		case has("loader"):
			whole = under("groups:\n  g:")
		case has("wasm|plugin|command|file|http|sql"):
			whole = under("groups:\n  g:\n    loader:")
		case has("allow|settings|sha256"):
			whole = under("groups:\n  g:\n    loader:\n      wasm: .")
		default:
			whole = under("groups:\n  g:\n      loader: {wasm: .}")
		}
		if _, err := loadWithVariables(t, whole); err != nil {
			t.Errorf("%s: %v", b.where, err)
		}
	}
}

var (
	invocation = regexp.MustCompile(`(?m)(?:^|&& |\| )\s*(?:sudo |\w+=\S+ )*(?:(?:\./)?ringfill|go run \./cmd/host) ([^|>&#;\n]*)`)
	word       = regexp.MustCompile(`"[^"]*"|'[^']*'|\S+`)
)

func newRoot() *cobra.Command {
	return (&app{stdout: io.Discard, stderr: console.New(io.Discard)}).rootCommand()
}

// parseCommand checks the flags and arguments of a command, and runs nothing.
func parseCommand(args []string) error {
	root := newRoot()
	for _, cmd := range root.Commands() {
		cmd.RunE = func(*cobra.Command, []string) error { return nil }
	}
	root.SetArgs(args)
	return root.Execute()
}

func checkCommands(t *testing.T, b block) (found int) {
	t.Helper()
	for _, match := range invocation.FindAllStringSubmatch(strings.ReplaceAll(b.text, "\\\n", " "), -1) {
		found++
		args := word.FindAllString(match[1], -1)
		for i := range args {
			args[i] = strings.Trim(args[i], `"'`)
		}
		if err := parseCommand(args); err != nil {
			t.Errorf("%s: ringfill %s: %v", b.where, match[1], err)
		}
	}
	return found
}

func TestCommandsInTheManualParse(t *testing.T) {
	found := 0
	for _, b := range append(blocksOf(t, "sh", manual()...), blocksOf(t, "bash", manual()...)...) {
		found += checkCommands(t, b)
	}
	if found == 0 {
		t.Error("found no command")
	}
}

func TestEveryCommandHasExamplesAndIsInTheManual(t *testing.T) {
	page := readFile(t, filepath.Join(testkit.Root(t), "docs", "cli.md"))
	root := newRoot()
	root.InitDefaultHelpCmd()
	for _, cmd := range append(root.Commands(), root) {
		if checkCommands(t, block{cmd.Name() + " --help", cmd.Example}) == 0 {
			t.Errorf("%s has no example", cmd.Name())
		}
		if !strings.Contains(page, cmd.CommandPath()) {
			t.Errorf("docs/cli.md does not show %s", cmd.CommandPath())
		}
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			if !strings.Contains(page, "--"+f.Name) {
				t.Errorf("docs/cli.md does not name --%s of %s", f.Name, cmd.Name())
			}
		})
	}
}

func TestDeployFiles(t *testing.T) {
	deploy := func(name string) string { return readFile(t, filepath.Join(testkit.Root(t), "deploy", name)) }
	if _, err := loadWithVariables(t, deploy("ringfill.yaml")); err != nil {
		t.Error(err)
	}
	unit := strings.ReplaceAll(deploy("ringfill.service"), "=/usr/bin/", "=\n")
	if checkCommands(t, block{"ringfill.service", unit}) == 0 {
		t.Error("the unit runs no command")
	}

	manifest := deploy("kubernetes.yaml")
	for name, pattern := range map[string]string{"kubernetes.yaml": `args: (\[.*\])`, "Dockerfile": `CMD (\[.*\])`} {
		var args []string
		if err := yaml.Unmarshal([]byte(regexp.MustCompile(pattern).FindStringSubmatch(deploy(name))[1]), &args); err != nil {
			t.Fatal(err)
		}
		if err := parseCommand(args); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}

	var configMap struct{ Data map[string]string }
	if err := yaml.Unmarshal([]byte(manifest), &configMap); err != nil {
		t.Fatal(err)
	}
	text := configMap.Data["ringfill.yaml"]
	cfg, err := loadWithVariables(t, text)
	if err != nil {
		t.Fatal(err)
	}
	if cfg.Cluster.Advertise != "http://10.0.0.1:9080" {
		t.Errorf("a pod advertises %s, not its IP", cfg.Cluster.Advertise)
	}
	for _, match := range regexp.MustCompile(`\$\{(\w+)\}`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(manifest, "- name: "+match[1]+"\n") {
			t.Errorf("the pod does not set %s", match[1])
		}
	}
}
