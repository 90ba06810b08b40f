// Package command gives all five binaries the same habits: flags before or
// after arguments, from the environment or from a config file; one-line errors;
// exit statuses 0, 1 and 2; --json; help with examples; shell completion.
// Start at [Program].
package command

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/base/libp2plog"
	"github.com/colonnade-da/colonnade/internal/base/version"
)

// Program is one binary.
type Program struct {
	Name     string
	Summary  string
	Commands []Command
	// Check, if not nil, reports a setting of the environment with which no command should run.
	Check func() error
}

// Command is one of a program's commands. All have --json and --config.
type Command struct {
	Name     string
	Summary  string
	Details  string
	Examples []string
	// Args names the arguments, all of them required. A last name that ends in
	// "..." stands for one or more.
	Args     []string
	Flags    []cli.Flag
	Required []string // names of flags
	Hidden   bool
	// Daemon marks a command that runs until it is stopped. It goes on if the readers
	// of its output leave. It ignores SIGHUP, unless it logs to a terminal. When asked
	// to stop, it does so within seconds.
	Daemon bool
	// Run's context ends when a signal asks the program to stop.
	Run func(*cli.Context) error
}

type usageError struct{ error }

// Usagef returns an error that ends the program with status 2.
func Usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// ErrNegative ends the program with status 1 and no message, after a command
// has printed a verdict of "no".
var ErrNegative = errors.New("negative verdict")

// Main runs the program and exits.
func (p Program) Main() {
	libp2plog.Silence()
	self := newProcess()
	os.Exit(p.runAs(self.listen(), self, os.Args[1:]))
}

func (p Program) runAs(ctx context.Context, self *process, args []string) int {
	defer self.flush()
	app := p.app()
	app.Metadata[processKey] = self
	line := read(app, args)
	app.Metadata[jsonKey] = line.has("json") // until the flags are parsed
	args, name, err := line.arrange(app)
	if err == nil {
		err = app.RunContext(ctx, append([]string{p.Name}, args...))
	}
	if err == nil {
		return 0
	}
	if errors.Is(err, ErrNegative) {
		return 1
	}
	message, code, status := OneLine(err.Error()), "failed", 1
	if errors.As(err, new(usageError)) {
		message += fmt.Sprintf(" (see '%s --help')", strings.TrimSpace(p.Name+" "+name))
		code, status = "usage", 2
	} else if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		message = "interrupted"
	}
	_, _ = fmt.Fprintf(self.stderr, "%s: %s\n", p.Name, message)
	if app.Metadata[jsonKey] == true && app.Metadata[printedKey] == nil {
		_ = writeJSON(self.stdout, map[string]any{"error": map[string]string{"code": code, "message": message}})
	}
	return status
}

func (p Program) app() *cli.App {
	app := &cli.App{
		Name: p.Name, HelpName: p.Name, Usage: p.Summary, Version: version.String(),
		Metadata:                  map[string]any{},
		DisableSliceFlagSeparator: true,
		ExitErrHandler:            func(*cli.Context, error) {},
		OnUsageError:              onUsageError,
	}
	for _, command := range append(slices.Clone(p.Commands), completion) {
		app.Commands = append(app.Commands, command.build(p))
	}
	return app
}

func onUsageError(_ *cli.Context, err error, _ bool) error {
	return usageError{errors.New(strings.Replace(err.Error(), " -", " --", 1))}
}

func (c Command) build(p Program) *cli.Command {
	usage := []string{p.Name, c.Name}
	for _, name := range c.Required {
		usage = append(usage, "--"+name, placeholder(flagNamed(c.Flags, name)))
	}
	description := "Examples:\n  " + strings.ReplaceAll(strings.Join(c.Examples, "\n  "), "PROGRAM", p.Name) +
		"\n\nA flag such as --foo-bar can also be set as " + environmentName("foo-bar") + ", or in the --config file."
	return &cli.Command{
		Name: c.Name, Usage: c.Summary, Hidden: c.Hidden,
		UsageText:       strings.Join(slices.Concat(usage, []string{"[flags]"}, c.Args), " "),
		Description:     strings.TrimSpace(c.Details + "\n\n" + description),
		HideHelpCommand: true,
		OnUsageError:    onUsageError,
		Flags: append(convert.Each(c.Flags, inDecimal),
			&cli.BoolFlag{Name: "json", Usage: "print the result as one JSON value", DisableDefaultText: true},
			&cli.StringFlag{Name: "config", Usage: "read flags from a JSON `FILE` whose keys are their names"}),
		Action: func(ctx *cli.Context) error {
			err := fillFlags(ctx)
			if ctx.App.Metadata[jsonKey] = ctx.Bool("json"); err != nil {
				return err
			}
			if err := c.checkUsage(ctx); err != nil {
				return err
			}
			if p.Check != nil {
				if err := p.Check(); err != nil {
					return usageError{err}
				}
			}
			if c.Daemon {
				return processOf(ctx).runDaemon(ctx.Context, func() error { return c.Run(ctx) })
			}
			return c.Run(ctx)
		},
	}
}

func (c Command) checkUsage(ctx *cli.Context) error {
	for _, name := range c.Required {
		if !ctx.IsSet(name) || ctx.Value(name) == "" {
			return Usagef("--%s is required", name)
		}
	}
	given, wanted := ctx.NArg(), len(c.Args)
	if given < wanted {
		return Usagef("the argument %s is missing", c.Args[given])
	}
	if given > wanted && (wanted == 0 || !strings.HasSuffix(c.Args[wanted-1], "...")) {
		return Usagef("unexpected argument %q", ctx.Args().Get(wanted))
	}
	return nil
}
