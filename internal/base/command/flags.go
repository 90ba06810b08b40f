package command

import (
	"cmp"
	"errors"
	"flag"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/units"
)

// SizeFlag declares a flag like --quota 2MiB. Read it with [Size].
func SizeFlag(name string, initial int64, usage string) cli.Flag {
	return &cli.GenericFlag{Name: name, Usage: usage, Value: new(units.Size(initial))}
}

// Size returns the value of a [SizeFlag].
func Size(c *cli.Context, name string) int64 { return int64(*c.Generic(name).(*units.Size)) }

// DurationFlag declares a flag like --retention 7d. Read it with [Duration].
func DurationFlag(name string, initial time.Duration, usage string) cli.Flag {
	return &cli.GenericFlag{Name: name, Usage: usage, Value: new(units.Duration(initial))}
}

// Duration returns the value of a [DurationFlag].
func Duration(c *cli.Context, name string) time.Duration {
	return time.Duration(*c.Generic(name).(*units.Duration))
}

// LogFlags declares the flags that [Logger] reads.
func LogFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "log-level", Value: "info", Usage: "log from this `LEVEL` up: debug, info, warn or error"},
		&cli.StringFlag{Name: "log-format", Value: "text", Usage: "`FORMAT` of the log: text or json"},
	}
}

// Logger returns the log, on standard error, that the [LogFlags] ask for.
func Logger(c *cli.Context) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(c.String("log-level"))) != nil {
		return nil, Usagef("--log-level must be debug, info, warn or error, not %q", c.String("log-level"))
	}
	options := &slog.HandlerOptions{Level: level}
	switch strings.ToLower(c.String("log-format")) {
	case "text":
		return processOf(c).newLog(slog.NewTextHandler(Stderr(c), options)), nil
	case "json":
		return processOf(c).newLog(slog.NewJSONHandler(Stderr(c), options)), nil
	}
	return nil, Usagef("--log-format must be text or json, not %q", c.String("log-format"))
}

// Whole reads a string flag as a decimal number, or 0 if it is not set.
func Whole(c *cli.Context, name string) (uint64, error) {
	value, err := strconv.ParseUint(cmp.Or(c.String(name), "0"), 10, 64)
	if err != nil {
		return 0, Usagef("--%s must be a whole number below 2^64, not %q", name, c.String(name))
	}
	return value, nil
}

// inDecimal keeps an integer flag from taking 0100 for 64, as the library does.
func inDecimal(f cli.Flag) cli.Flag {
	if integer, ok := f.(*cli.IntFlag); ok {
		return decimalFlag{integer}
	}
	return f
}

type decimalFlag struct{ *cli.IntFlag }

func (f decimalFlag) Apply(set *flag.FlagSet) error {
	if err := f.IntFlag.Apply(set); err != nil {
		return err
	}
	for _, name := range f.Names() {
		declared := set.Lookup(name)
		declared.Value = decimalValue{declared.Value.(flag.Getter)}
	}
	return nil
}

type decimalValue struct{ flag.Getter }

func (v decimalValue) Set(text string) error {
	number, err := strconv.Atoi(text)
	if err != nil {
		return errors.New("want a whole number")
	}
	return v.Getter.Set(strconv.Itoa(number))
}

// ReadTokenFlag declares --api-read-token, for a command that serves HTTP.
func ReadTokenFlag() cli.Flag {
	return &cli.StringFlag{Name: "api-read-token", Usage: "also admit HTTP clients with this `TOKEN`, which cannot write"}
}

// OriginFlag declares --api-origin, for a command that serves HTTP.
func OriginFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "api-origin", Usage: "let web pages of this `ORIGIN`, such as https://example.org, use the API; repeatable"}
}
