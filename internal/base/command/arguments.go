package command

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// A commandLine is the program's arguments, sorted by what they are.
type commandLine struct {
	flags   []string // with their values
	names   []string // of the flags alone, without dashes
	words   []string // the command and its arguments
	unknown bool     // some flag is
	err     error
}

// read splits the arguments by the flags of the command that they name, since
// a flag may take a value in one command and none in another.
func read(app *cli.App, args []string) commandLine {
	var all []cli.Flag
	for _, command := range app.Commands {
		line := split(command.Flags, args)
		if len(line.words) > 0 && line.words[0] == command.Name && (!line.unknown || args[0] == command.Name) {
			return line
		}
		all = append(all, command.Flags...)
	}
	return split(all, args)
}

func split(known []cli.Flag, args []string) (line commandLine) {
	for i := 0; i < len(args); i++ {
		arg := args[i]
		if arg == "--" {
			line.words = append(line.words, args[i+1:]...)
			break
		}
		if arg == "-" || !strings.HasPrefix(arg, "-") {
			line.words = append(line.words, arg)
			continue
		}
		name, _, hasValue := strings.Cut(strings.TrimLeft(arg, "-"), "=")
		flag, ok := flagNamed(known, name).(cli.DocGenerationFlag)
		line.flags, line.names, line.unknown = append(line.flags, arg), append(line.names, name), line.unknown || !ok
		if ok && flag.TakesValue() && !hasValue {
			if i++; i == len(args) {
				line.err = Usagef("%s needs a value", arg)
				break
			}
			line.flags = append(line.flags, args[i])
		}
	}
	return line
}

func (l commandLine) has(names ...string) bool {
	return slices.ContainsFunc(l.names, func(name string) bool { return slices.Contains(names, name) })
}

// arrange puts the command first, then its flags, then its arguments: the
// library would silently take a flag after an argument for another argument.
func (l commandLine) arrange(app *cli.App) (arranged []string, name string, err error) {
	words, help := l.words, l.has("h", "help")
	if len(words) > 0 && words[0] == "help" {
		words, help = words[1:], true
	}
	switch {
	case len(words) == 0 && help:
		return []string{"--help"}, "", nil
	case len(words) == 0 && l.has("v", "version"):
		return []string{"--version"}, "", nil
	case len(words) == 0:
		return nil, "", Usagef("name a command: %s", commandNames(app))
	case app.Command(words[0]) == nil:
		return nil, "", Usagef("unknown command %q; the commands are %s", words[0], commandNames(app))
	case help:
		return []string{words[0], "--help"}, words[0], nil
	}
	return slices.Concat(words[:1], l.flags, []string{"--"}, words[1:]), words[0], l.err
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
