package main

import (
	"github.com/spf13/cobra"

	"github.com/ringfill/ringfill/internal/config"
)

func (a *app) schemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "schema",
		Short: "Print the config's JSON Schema, for editors",
		Long: `Print the JSON Schema of the config file. An editor that uses the YAML language
server completes and checks a config that starts with this line:

  # yaml-language-server: $schema=ringfill.schema.json`,
		Example:           "  ringfill schema > ringfill.schema.json",
		Args:              arguments(),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(*cobra.Command, []string) error {
			schema, err := config.Schema()
			if err == nil {
				_, err = a.stdout.Write(schema)
			}
			return err
		},
	}
}
