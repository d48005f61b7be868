package main

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfill/ringfill/internal/scaffold"
)

func (a *app) newCommand() *cobra.Command {
	var kind string
	cmd := &cobra.Command{
		Use:        "new DIR",
		SuggestFor: []string{"init", "create"},
		Short:      "Create a loader project",
		Long: `Create a Go module in DIR with a working loader, its test, and a ringfill.yaml
with the group "hello". The SDK of this version is copied in, so the project
needs only Go. If a file is in the way, nothing is written.

A wasm loader is sandboxed and reaches origins through the host. A plugin is a
native process that can use any Go library. The same source builds as either.`,
		Example: `  ringfill new hello
  ringfill new users --kind plugin`,
		Args:              arguments("DIR"),
		ValidArgsFunction: completeFolder,
		RunE: func(_ *cobra.Command, args []string) error {
			if args[0] == "" {
				return usagef("DIR is empty; for this folder, write a dot")
			}
			dir := filepath.Clean(args[0])
			note, err := scaffold.Write(dir, kind, version())
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(a.stdout, "Created a %s loader in %s. %s\n\n%s", kind, dir, strings.TrimSpace(note+" Next:"), nextSteps(dir))
			return err
		},
	}
	kindFlag(cmd, &kind)
	return cmd
}

func nextSteps(dir string) string {
	steps := `  ringfill try hello world   # one load, with no server
  go test ./...
  ringfill serve --watch     # then edit main.go, and ask again
`
	if dir == "." {
		return steps
	}
	if strings.HasPrefix(dir, "-") {
		dir = "./" + dir
	}
	return "  cd " + shellWord(dir) + "\n" + steps
}
