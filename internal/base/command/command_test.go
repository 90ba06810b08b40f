package command

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/urfave/cli/v2"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func tool() Program {
	show := Command{
		Name: "show", Summary: "Show the settings", Args: []string{"FILE..."}, Examples: []string{"PROGRAM show a"},
		Flags: append(LogFlags(),
			&cli.StringFlag{Name: "home-dir", Value: "default"}, &cli.BoolFlag{Name: "full"}, &cli.StringSliceFlag{Name: "peer"},
			&cli.StringFlag{Name: "amount"}, &cli.IntFlag{Name: "count"}, SizeFlag("quota", 1, ""), DurationFlag("wait", time.Second, "")),
		Run: func(c *cli.Context) error {
			amount, err := Whole(c, "amount")
			if _, logErr := Logger(c); err != nil || logErr != nil {
				return errors.Join(err, logErr)
			}
			return Print(c, c.Args().Slice(), "args=%q home=%s full=%t peers=%q amount=%d count=%d quota=%d wait=%s", c.Args().Slice(),
				c.String("home-dir"), c.Bool("full"), c.StringSlice("peer"), amount, c.Int("count"), Size(c, "quota"), Duration(c, "wait"))
		},
	}
	end := Command{
		Name: "end", Args: []string{"HOW"}, Flags: []cli.Flag{&cli.IntFlag{Name: "full"}},
		Run: func(c *cli.Context) error {
			if c.Args().First() == "no" {
				return errors.Join(Print(c, false, "no"), ErrNegative)
			}
			return cmp.Or(c.Err(), errors.New("two\nlines\x1b[2J"))
		},
	}
	save := Command{
		Name: "save", Flags: []cli.Flag{&cli.StringFlag{Name: "out", Usage: "write to `PATH`"}}, Required: []string{"out"},
		Run: func(c *cli.Context) error {
			if err := CheckOut(c.String("out")); err != nil {
				return err
			}
			return errors.Join(WriteOut(c, c.String("out"), func(w io.Writer) error {
				_, err := io.WriteString(w, "data")
				return err
			}), Print(c, 4, "saved"))
		},
	}
	return Program{Name: "tool", Commands: []Command{show, end, save, {Name: "secret", Hidden: true}}}
}

func (p Program) run(ctx context.Context, args []string) int { return p.runAs(ctx, newProcess(), args) }

type outcome struct {
	status         int
	stdout, stderr string
}

func runWith(ctx context.Context, t *testing.T, line string) outcome {
	t.Helper()
	dir, stdout, stderr := t.TempDir(), os.Stdout, os.Stderr
	os.Stdout, os.Stderr = must(os.Create(filepath.Join(dir, "out"))), must(os.Create(filepath.Join(dir, "err")))
	defer func() {
		_, _ = os.Stdout.Close(), os.Stderr.Close()
		os.Stdout, os.Stderr = stdout, stderr
	}()
	status := tool().run(ctx, strings.Fields(line))
	return outcome{status, string(must(os.ReadFile(os.Stdout.Name()))), string(must(os.ReadFile(os.Stderr.Name())))}
}

func run(t *testing.T, line string) outcome { return runWith(t.Context(), t, line) }

func wantOutput(t *testing.T, line, want string) {
	t.Helper()
	if got := run(t, line); got.status != 0 || got.stderr != "" || !strings.Contains(got.stdout, want) {
		t.Errorf("%s: got %+v, want %q", line, got, want)
	}
}

func wantFailure(t *testing.T, line string, status int, want string) {
	t.Helper()
	if got := run(t, line); got.status != status || got.stdout != "" || strings.Count(got.stderr, "\n") != 1 || !strings.Contains(got.stderr, want) {
		t.Errorf("%s: got %+v, want status %d and one line with %q", line, got, status, want)
	}
}

func TestFlagsGoAnywhere(t *testing.T) {
	for _, line := range []string{
		"show --home-dir h --full a b", "show a b --home-dir h --full", "show a --home-dir=h --full b",
		"--home-dir h show --full a b", "--full show a -home-dir h b", "show --full=true --home-dir h -- a b",
	} {
		wantOutput(t, line, `args=["a" "b"] home=h full=true`)
	}
	for line, want := range map[string]string{
		"show - -- --full -h":                `args=["-" "--full" "-h"] home=default full=false`,
		"show a --home-dir -h":               `home=-h`,
		"show a --home-dir --":               `home=--`,
		"--home-dir end show help":           `args=["help"] home=end`,
		"show a --peer x,y --peer z":         `peers=["x,y" "z"]`,
		"show a --amount 0100 --count 010":   `amount=100 count=10`,
		"show a --quota 2KiB --wait 1d":      `quota=2048 wait=24h0m0s`,
		"show a --log-level WARN --count -1": `count=-1`,
	} {
		wantOutput(t, line, want)
	}
	wantFailure(t, "end --full 3 badly", 1, "two")
	wantFailure(t, "--full 3 end badly", 1, "two")
}

func TestWrongUsageIsStatus2(t *testing.T) {
	for line, want := range map[string]string{
		"":                        "name a command: show, end, save, completion (see 'tool --help')",
		"shwo":                    `unknown command "shwo"`,
		"show":                    "the argument FILE... is missing (see 'tool show --help')",
		"end a b":                 `unexpected argument "b"`,
		"save":                    "--out is required",
		"save --out=":             "--out is required",
		"save --out":              "--out needs a value",
		"show a --hoem x":         "not defined: --hoem",
		"show a --quota big":      `--quota: "big" is not a size`,
		"show a --count 0x10":     "--count",
		"show a --amount -1":      "--amount must be a whole number",
		"show a --log-level loud": "--log-level must be",
		"show a --log-format xml": "--log-format must be",
		"completion dos":          "the shells are",
	} {
		wantFailure(t, line, 2, want)
	}
}

func TestFailureIsStatus1(t *testing.T) {
	wantFailure(t, "end badly", 1, `tool: two; lines\x1b[2J`+"\n")
	if got := run(t, "end no"); got != (outcome{1, "no\n", ""}) {
		t.Errorf("a negative verdict gives %+v", got)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if got := runWith(ctx, t, "end badly"); got != (outcome{1, "", "tool: interrupted\n"}) {
		t.Errorf("an interrupt gives %+v", got)
	}
}

func TestJSONIsAlwaysOneValue(t *testing.T) {
	check := func(line, want string) {
		if got := run(t, line); !json.Valid([]byte(got.stdout)) || !strings.Contains(got.stdout, want) {
			t.Errorf("%s: got %+v, want JSON with %s", line, got, want)
		}
	}
	for line, want := range map[string]string{
		"show a --json": `"a"`, "end no --json": "false", "end badly --json": `"code": "failed"`, "end badly --json=true": `"code": "failed"`,
		"show --json": `"code": "usage"`, "show --hoem --json": `"code": "usage"`, "shwo --json": `"code": "usage"`,
		"end badly --config " + configFile(t, `{"json": true}`): `"code": "failed"`,
	} {
		check(line, want)
	}
	wantFailure(t, "end -- --json", 1, "two")
	t.Setenv("COLONNADE_JSON", "true")
	check("end badly", `"code": "failed"`)
}

func TestDataKeepsStandardOutputToItself(t *testing.T) {
	if got := run(t, "save --out -"); got != (outcome{0, "data", "saved\n"}) {
		t.Errorf("got %+v", got)
	}
	path := filepath.Join(t.TempDir(), "file")
	if wantOutput(t, "save --out "+path, "saved"); string(must(os.ReadFile(path))) != "data" {
		t.Error("the file holds other data")
	}
	wantFailure(t, "save --out "+filepath.Join(path, "below"), 1, path)
}

func TestHelpAndVersion(t *testing.T) {
	for line, want := range map[string]string{
		"--help": "Show the settings", "help": "Show the settings", "--version": "tool version devel",
		"help show": "tool show a", "show a --hoem -h": "tool show a", "save --help": "tool save --out PATH [flags]",
	} {
		wantOutput(t, line, want)
	}
}

func TestCompletionOffersCommandsAndTheirFlags(t *testing.T) {
	script := run(t, "completion bash").stdout
	for typed, want := range map[string]string{"s": "show save", "show a --ho": "--home-dir", "save --o": "--out", "end --o": "", "show s": ""} {
		complete := script + "COMP_WORDS=(tool " + typed + `); COMP_CWORD=$((${#COMP_WORDS[@]}-1)); _colonnade_tool; echo "${COMPREPLY[*]}"`
		if got, err := exec.CommandContext(t.Context(), "bash", "-c", complete).Output(); err != nil || strings.TrimSpace(string(got)) != want {
			t.Errorf("%s: got %q, %v; want %q", typed, got, err, want)
		}
	}
	wantOutput(t, "completion zsh", script)
	wantOutput(t, "completion fish", "-l home-dir")
}
