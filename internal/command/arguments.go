package command

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// arrange puts the command first, then its flags, then its arguments: the
// library would silently take a flag after an argument for another argument.
func arrange(app *cli.App, args []string) (arranged []string, name string, err error) {
	var all []cli.Flag
	for _, command := range app.Commands {
		all = append(all, command.Flags...)
	}
	flags, words, err := split(all, args)
	switch {
	case err != nil:
		return args, "", err
	case len(words) > 0 && words[0] == "help":
		return arrange(app, append(words[1:], "--help"))
	case len(words) == 0 && len(flags) > 0 && slices.Contains([]string{"h", "help", "v", "version"}, strings.TrimLeft(flags[0], "-")):
		return flags[:1], "", nil
	case len(words) == 0:
		return args, "", Usagef("name a command: %s", commandNames(app))
	case app.Command(words[0]) == nil:
		return args, "", Usagef("unknown command %q; the commands are %s", words[0], commandNames(app))
	case slices.Contains(flags, "--help") || slices.Contains(flags, "-h"):
		return []string{words[0], "--help"}, words[0], nil
	}
	return slices.Concat(words[:1], flags, []string{"--"}, words[1:]), words[0], nil
}

// split separates flags, with their values, from the other words.
func split(known []cli.Flag, args []string) (flags, words []string, err error) {
	for i := 0; i < len(args); i++ {
		arg := args[i]
		if arg == "--" {
			return flags, append(words, args[i+1:]...), nil
		}
		if arg == "-" || !strings.HasPrefix(arg, "-") {
			words = append(words, arg)
			continue
		}
		flags = append(flags, arg)
		if flag, ok := flagNamed(known, strings.TrimLeft(arg, "-")).(cli.DocGenerationFlag); ok && flag.TakesValue() {
			if i++; i == len(args) {
				return nil, nil, Usagef("%s needs a value", arg)
			}
			flags = append(flags, args[i])
		}
	}
	return flags, words, nil
}

func flagNamed(flags []cli.Flag, name string) cli.Flag {
	for _, flag := range flags {
		if slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	return nil
}

// placeholder returns the word in backquotes in a flag's usage.
func placeholder(flag cli.Flag) string {
	if documented, ok := flag.(cli.DocGenerationFlag); ok {
		if parts := strings.Split(documented.GetUsage(), "`"); len(parts) >= 3 {
			return parts[1]
		}
	}
	return "VALUE"
}

func commandNames(app *cli.App) string {
	var names []string
	for _, command := range app.VisibleCommands() {
		names = append(names, command.Name)
	}
	return strings.Join(names, ", ")
}
