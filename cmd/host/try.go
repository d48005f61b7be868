package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/ringfill/ringfill/host"
	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/console"
	"github.com/ringfill/ringfill/loaders"
)

func (a *app) tryCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "try GROUP KEY",
		SuggestFor: []string{"get", "load"},
		Short:      "Run one load, with no server",
		Long: `Start the group's loader under its grants and limits, and load one key.

The value goes to standard output, byte for byte. Host calls, the loader's logs
and timing go to standard error. A key that is not found exits with 1.`,
		Example: `  ringfill try hello world
  ringfill try -c /etc/ringfill/ringfill.yaml images logo.png > logo.png

  # A key that starts with a dash
  ringfill try -- numbers -1`,
		Args:              arguments("GROUP", "KEY"),
		ValidArgsFunction: a.completeGroup,
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, stop := interruptible(cmd)
			defer stop()
			return a.try(ctx, args[0], args[1])
		},
	}
}

func (a *app) try(ctx context.Context, name, key string) error {
	if key == "" || len(key) > config.MaxKey {
		return usagef("a key has 1 to %d bytes, not %d", config.MaxKey, len(key))
	}
	cfg, err := config.Load(a.configPath)
	if err != nil {
		return err
	}
	group, ok := cfg.Groups[name]
	if !ok {
		names := groupNames(cfg)
		return usagef("%s has no group %q%s", a.configPath, name, cmp.Or(didYouMean(name, names), "; it has "+strings.Join(names, ", ")))
	}

	o := loaders.Options{Logger: slog.New(a.stderr.Handler(slog.LevelDebug)), Progress: a.stderr.Step, OnCall: a.printCall}
	start := time.Now()
	trial, err := host.Try(ctx, group, key, o, func(kind loaders.Kind) {
		fmt.Fprintf(a.stderr, "%s loader started in %s\n", kind, brief(time.Since(start)))
	})
	switch {
	case err != nil:
		return fmt.Errorf("group %s: %w", name, err)
	case trial.NotFound:
		return fmt.Errorf("key %q not found, after %s", key, brief(trial.Took))
	case trial.TimedOut:
		return fmt.Errorf("the load timed out; the group's timeout is %v", group.Timeout)
	case trial.Err != nil:
		return fmt.Errorf("the load failed after %s: %w", brief(trial.Took), trial.Err)
	}
	fmt.Fprintf(a.stderr, "loaded in %s: %s\n", brief(trial.Took), describe(trial, group))
	return a.printValue(trial.Data)
}

func (a *app) printCall(call loaders.Call) {
	outcome := call.Outcome
	if call.Err != nil {
		outcome = call.Err.Error()
	}
	target := strings.Join(strings.Fields(call.Target), " ") // a statement may have many lines
	fmt.Fprintln(a.stderr, console.Printable(fmt.Sprintf("%s %s -> %s (%s)", call.Op, target, outcome, brief(call.Duration))))
}

func describe(value host.Trial, group config.Group) string {
	life := "never expires"
	if value.NoStore {
		life = "not to be cached"
	} else if ttl := cmp.Or(value.TTL, group.TTL); ttl != 0 {
		life = "ttl " + ttl.String()
	}
	return fmt.Sprintf("%d bytes, %s, %s", len(value.Data), console.Printable(cmp.Or(value.ContentType, "no content type")), life)
}

// printValue writes data exactly, except to a terminal: that gets no binary
// data, and its prompt back on a line of its own.
func (a *app) printValue(data []byte) error {
	if console.New(a.stdout).IsTerminal() {
		if !utf8.Valid(data) || bytes.ContainsAny(data, "\x00\x1b") {
			fmt.Fprintln(a.stderr, "the value is not plain text; send it to a file or a pipe to get it")
			return nil
		}
		if !bytes.HasSuffix(data, []byte("\n")) {
			data = append(data, '\n')
		}
	}
	_, err := a.stdout.Write(data)
	return err
}

// brief rounds d to about three digits.
func brief(d time.Duration) time.Duration {
	unit := time.Duration(1)
	for d/unit >= 1000 {
		unit *= 10
	}
	return d.Round(unit)
}

func (a *app) completeGroup(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	cfg, err := config.Load(a.configPath)
	switch {
	case err != nil:
	case len(args) == 0:
		return groupNames(cfg), cobra.ShellCompDirectiveNoFileComp
	case len(args) == 1 && cfg.Groups[args[0]].Example != "":
		return []string{cfg.Groups[args[0]].Example}, cobra.ShellCompDirectiveNoFileComp
	}
	return nil, cobra.ShellCompDirectiveNoFileComp
}
