package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/ringfill/ringfill/loaders"
)

func (a *app) buildCommand() *cobra.Command {
	var kind, out string
	cmd := &cobra.Command{
		Use:        "build DIR",
		SuggestFor: []string{"compile"},
		Short:      "Build a loader and print its sha256",
		Long: `Build the Go main package in DIR with the local Go, and print the file's sha256
as sha256sum would. A node that is given the file needs no Go, and the digest
can be pinned in its config.

Equal source and an equal Go release give an equal digest on any machine. GOOS
and GOARCH choose a plugin's platform.`,
		Example: `  ringfill build .
  ringfill build ./users -o /srv/ringfill/users.wasm
  GOOS=linux GOARCH=arm64 ringfill build ./users --kind plugin`,
		Args:              arguments("DIR"),
		ValidArgsFunction: completeFolder,
		RunE: func(cmd *cobra.Command, args []string) error {
			dir := args[0]
			file, err := outputFile(dir, loaders.Kind(kind), out)
			if err != nil {
				return err
			}
			ctx, stop := interruptible(cmd)
			defer stop()
			done := a.stderr.Step("building " + file)
			digest, err := loaders.Build(ctx, dir, loaders.Kind(kind), file)
			done()
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(a.stdout, "%s  %s\n", digest, file)
			return err
		},
	}
	kindFlag(cmd, &kind)
	cmd.Flags().StringVarP(&out, "output", "o", "", "the `FILE` or folder to write to (default: DIR's name with .wasm or .plugin, here)")
	return cmd
}

// outputFile names the built file. A plugin gets a suffix too, because the bare
// name is its source folder's.
func outputFile(dir string, kind loaders.Kind, out string) (string, error) {
	switch filepath.Ext(out) {
	case ".go", ".mod", ".sum", ".yaml", ".yml":
		return "", usagef("-o %s would put a binary in the place of a source file", out)
	}
	if info, err := os.Stat(out); out != "" && !os.IsPathSeparator(out[len(out)-1]) && (err != nil || !info.IsDir()) {
		return out, nil
	}
	abs, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	name := filepath.Base(abs) + "." + string(kind)
	if kind == loaders.KindPlugin && cmp.Or(os.Getenv("GOOS"), runtime.GOOS) == "windows" {
		name += ".exe"
	}
	return filepath.Join(out, name), nil
}
