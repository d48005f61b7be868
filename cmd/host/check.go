package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfill/ringfill/host"
	"github.com/ringfill/ringfill/internal/config"
)

func (a *app) checkCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "check",
		SuggestFor: []string{"validate", "test", "lint"},
		Short:      "Check a config by starting its loaders, without listening",
		Long: `Do all that serve does at start-up except listen: read the config and the
certificates, then build, start and stop every loader. It is safe beside a
running node.`,
		Example: `  ringfill check
  ringfill check -c /etc/ringfill/ringfill.yaml && systemctl reload ringfill`,
		Args:              arguments(),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := config.Load(a.configPath)
			if err != nil {
				return err
			}
			ctx, stop := interruptible(cmd)
			defer stop()
			logger, _ := a.logger(config.Log{Level: "warn", Format: cfg.Log.Format})
			if err := host.Check(ctx, cfg, host.Options{Logger: logger, Progress: a.stderr.Step}); err != nil {
				return err
			}
			_, err = fmt.Fprintf(a.stdout, "%s is ok; groups: %s\n", a.configPath, strings.Join(groupNames(cfg), ", "))
			return err
		},
	}
}
