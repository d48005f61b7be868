package main

import "github.com/spf13/cobra"

func (a *app) completionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "completion SHELL",
		Short: "Print the completion script for bash, zsh, fish or powershell",
		Long: `Print a script that completes commands, flags and the names of the config's
groups. SHELL is bash, zsh, fish or powershell.`,
		Example: `  # bash, with the bash-completion package
  ringfill completion bash > ~/.local/share/bash-completion/completions/ringfill

  # zsh
  ringfill completion zsh > "${fpath[1]}/_ringfill"

  # fish
  ringfill completion fish > ~/.config/fish/completions/ringfill.fish

  # PowerShell
  ringfill completion powershell | Out-String | Invoke-Expression`,
		Args:      arguments("SHELL"),
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
		RunE: func(cmd *cobra.Command, args []string) error {
			switch root := cmd.Root(); args[0] {
			case "bash":
				return root.GenBashCompletionV2(a.stdout, true)
			case "zsh":
				return root.GenZshCompletion(a.stdout)
			case "fish":
				return root.GenFishCompletion(a.stdout, true)
			case "powershell":
				return root.GenPowerShellCompletionWithDesc(a.stdout)
			}
			return usagef("%q is not bash, zsh, fish or powershell", args[0])
		},
	}
}
