// Command host is the ringfill program. Build it under that name, because a
// binary called host would shadow the DNS tool:
//
//	go build -o ringfill ./cmd/host
//
// This package holds flags, output and exit codes, with a file for each command.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/console"
)

const (
	exitFailure = 1
	exitUsage   = 2 // the command line or the config is wrong
)

func main() {
	os.Exit(run(os.Args[1:], os.Stdout, os.Stderr))
}

// An app holds what all commands share.
type app struct {
	stdout     io.Writer
	stderr     *console.Console
	configPath string
}

// A usageError is a mistake on the command line that only the command can see.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func run(args []string, stdout, stderr io.Writer) int {
	a := &app{stdout: stdout, stderr: console.New(stderr)}
	root := a.rootCommand()
	root.SetArgs(args)
	parsed := false
	root.PersistentPreRun = func(*cobra.Command, []string) { parsed = true }

	cmd, err := root.ExecuteC()
	if err == nil {
		return 0
	}
	if _, ok := errors.AsType[usageError](err); ok || !parsed {
		fmt.Fprintf(a.stderr, "ringfill: %v (see `%s --help`)\n", err, cmd.CommandPath())
		return exitUsage
	}
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	fmt.Fprintln(a.stderr, "ringfill:", err)
	if _, ok := errors.AsType[*config.Error](err); ok {
		return exitUsage
	}
	return exitFailure
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "ringfill",
		Short: "A distributed read-through cache, filled by sandboxed loaders",
		Long: `Ringfill is a read-through cache server. Ask any node for a key over HTTP; the
key's owner answers from memory, or runs the group's loader once for all callers.

Exit status: 0 success, 1 failure, 2 bad usage or config.`,
		Example: `  # Write a loader, and serve it while you edit
  ringfill new hello
  cd hello
  ringfill serve --watch

  # Run from a config elsewhere
  ringfill serve -c /etc/ringfill/ringfill.yaml`,
		Version:       version(),
		Args:          noSuchCommand,
		RunE:          func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	root.SetVersionTemplate(versionLine())
	root.SetFlagErrorFunc(explainFlagError)
	root.PersistentFlags().StringVarP(&a.configPath, "config", "c", "ringfill.yaml", "read the config from `FILE`")
	_ = root.MarkPersistentFlagFilename("config", "yaml", "yml", "json") // fails only for an unknown flag
	root.AddCommand(
		a.serveCommand(), a.checkCommand(), a.statusCommand(), a.newCommand(), a.buildCommand(), a.tryCommand(),
		a.schemaCommand(), a.versionCommand(), a.completionCommand(),
	)
	root.SetHelpCommand(helpCommand())
	return root
}

// interruptible returns a context that ends at the first Ctrl-C or SIGTERM, so
// that a command can clean up. A second one ends the process.
func interruptible(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// shellWord quotes s for a POSIX shell, if it needs that.
func shellWord(s string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+%@=:,./"
	if s != "" && strings.Trim(s, plain) == "" {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
