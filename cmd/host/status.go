package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfill/ringfill/internal/status"
)

func (a *app) statusCommand() *cobra.Command {
	var t target
	var asJSON bool
	cmd := &cobra.Command{
		Use:        "status",
		SuggestFor: []string{"stats", "info"},
		Short:      "Show a running node's groups and members",
		Long: `Show the groups, members and recent errors of a running node.

Without --server, the address, token and certificate come from the config, and
without a config the address is ` + defaultServer + `. ` + tokenVariable + ` gives the
token without showing it in the list of processes.`,
		Example: `  ringfill status
  ringfill status --server https://cache.example.com:8443 --cacert ca.pem
  ringfill status --json | jq .groups.users.hits`,
		Args:              arguments(),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			t.token = strings.TrimSpace(cmp.Or(t.token, os.Getenv(tokenVariable)))
			if err := t.complete(a.configPath, cmd.Flags().Changed("config")); err != nil {
				return err
			}
			body, err := t.fetch(cmd.Context())
			if err != nil {
				return err
			}
			var report status.Report
			if json.Unmarshal(body, &report) != nil || report.Groups == nil {
				return fmt.Errorf("%s does not answer like a Ringfill node; check --server", t.server)
			}
			if !asJSON {
				return printStatus(a.stdout, t.server, report)
			}
			var out bytes.Buffer
			if err := json.Indent(&out, bytes.TrimSpace(body), "", "  "); err != nil {
				return err
			}
			_, err = fmt.Fprintln(a.stdout, &out)
			return err
		},
	}
	cmd.Flags().Var(checkedFlag{&t.server, serverURL}, "server", "the node's `URL`, host:port or port")
	cmd.Flags().StringVar(&t.token, "token", "", "the read or admin `TOKEN` (default $"+tokenVariable+")")
	cmd.Flags().StringVar(&t.caFile, "cacert", "", "trust the certificates in this PEM `FILE`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the node's JSON instead of tables")
	return cmd
}
