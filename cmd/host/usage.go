package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/loaders"
)

func noSuchCommand(root *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var names []string
	for _, cmd := range root.Commands() {
		if slices.Contains(cmd.SuggestFor, args[0]) {
			return fmt.Errorf("unknown command %q; did you mean %q?", args[0], cmd.Name())
		}
		names = append(names, cmd.Name())
	}
	return fmt.Errorf("unknown command %q%s", args[0], didYouMean(args[0], names))
}

func didYouMean(word string, choices []string) string {
	if guess := config.Nearest(word, choices); guess != "" {
		return fmt.Sprintf("; did you mean %q?", guess)
	}
	return ""
}

func explainFlagError(cmd *cobra.Command, err error) error {
	if bad, ok := errors.AsType[*pflag.InvalidValueError](err); ok && errors.Is(err, strconv.ErrSyntax) {
		return fmt.Errorf("--%s does not take %q", bad.GetFlag().Name, bad.GetValue())
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	// In -watch, pflag sees the short flags w, a, t, c and h.
	word := unknown.GetSpecifiedShortnames()
	if word == "" {
		word = unknown.GetSpecifiedName()
	}
	var names []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, "--"+f.Name) })
	if word == "port" && cmd.Flags().Lookup("listen") != nil {
		word = "listen"
	}
	return fmt.Errorf("%w%s", err, didYouMean(word, names))
}

// arguments accepts exactly the named arguments.
func arguments(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < len(names) {
			return fmt.Errorf("%s needs %s", cmd.Name(), strings.Join(names[len(args):], " and "))
		}
		if len(args) == len(names) {
			return nil
		}
		extra := args[len(names)]
		if slices.Contains([]string{".yaml", ".yml", ".json"}, filepath.Ext(extra)) {
			return fmt.Errorf("unexpected argument %q; name a config with -c %s", extra, shellWord(extra))
		}
		return fmt.Errorf("unexpected argument %q", extra)
	}
}

// A checkedFlag is a text flag whose value passes through parse, so that a bad
// one is refused with the other mistakes of the command line.
type checkedFlag struct {
	into  *string
	parse func(string) (string, error) // its error reads on from the value
}

func (f checkedFlag) String() string { return *f.into }
func (f checkedFlag) Type() string   { return "string" }

func (f checkedFlag) Set(s string) (err error) {
	if *f.into, err = f.parse(s); err != nil {
		return fmt.Errorf("it %w", err)
	}
	return nil
}

// choiceFlag adds a flag that takes, and completes to, one of choices.
func choiceFlag(cmd *cobra.Command, into *string, name, usage string, choices ...string) {
	choose := func(s string) (string, error) { return config.Choose(s, choices...) }
	cmd.Flags().Var(checkedFlag{into, choose}, name, usage+"; `"+strings.ToUpper(name[strings.LastIndex(name, "-")+1:])+"` is one of "+strings.Join(choices, ", "))
	// This fails only for an unknown flag.
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
}

func kindFlag(cmd *cobra.Command, into *string) {
	*into = string(loaders.KindWasm)
	choiceFlag(cmd, into, "kind", "a sandboxed module or a native process", string(loaders.KindWasm), string(loaders.KindPlugin))
}

func completeFolder(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return nil, cobra.ShellCompDirectiveFilterDirs
}
