package command

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

var completion = Command{
	Name:     "completion",
	Summary:  "Print a completion script for bash, zsh or fish",
	Args:     []string{"SHELL"},
	Examples: []string{"source <(PROGRAM completion bash)", "PROGRAM completion fish | source"},
	Run: func(c *cli.Context) (err error) {
		var script string
		switch shell := c.Args().First(); shell {
		case "bash":
			script = bashCompletion(c.App)
		case "zsh":
			script = "autoload -U +X compinit bashcompinit && compinit && bashcompinit\n" + bashCompletion(c.App)
		case "fish":
			if script, err = c.App.ToFishCompletion(); err != nil {
				return err
			}
		default:
			return Usagef("no completion for %q; the shells are bash, zsh and fish", shell)
		}
		return Print(c, map[string]string{"script": script}, "%s", script)
	},
}

// bashCompletion offers commands, then flags, and leaves the rest to file names.
func bashCompletion(app *cli.App) string {
	var names []string
	var cases strings.Builder
	for _, command := range app.VisibleCommands() {
		names = append(names, command.Name)
		fmt.Fprintf(&cases, "      %s) offers='", command.Name)
		for _, flag := range command.VisibleFlags() {
			fmt.Fprintf(&cases, "--%s ", flag.Names()[0])
		}
		cases.WriteString("' ;;\n")
	}
	return fmt.Sprintf(`_colonnade_%[1]s() {
  local current=${COMP_WORDS[COMP_CWORD]} offers=
  if [ "$COMP_CWORD" -eq 1 ]; then
    offers='%[2]s'
  elif [[ $current == -* ]]; then
    case ${COMP_WORDS[1]} in
%[3]s    esac
  fi
  COMPREPLY=($(compgen -W "$offers" -- "$current"))
}
complete -o default -F _colonnade_%[1]s %[1]s`, app.Name, strings.Join(names, " "), cases.String())
}
