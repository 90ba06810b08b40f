package main

import (
	"math/rand/v2"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/urfave/cli/v2"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"savid": main}) }

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script", RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"random": random, "flip": flip, "capture": capture, "replace": replace, "status": status, "eventually": eventually, "mode": mode,
		},
	})
}

func number(ts *testscript.TestScript, text string) int {
	n, err := strconv.Atoi(text)
	ts.Check(err)
	return n
}

// random FILE SIZE writes seeded random bytes.
func random(ts *testscript.TestScript, _ bool, args []string) {
	data := make([]byte, number(ts, args[1]))
	_, _ = rand.NewChaCha8([32]byte{byte(len(data))}).Read(data)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), data, 0o644))
}

// flip FILE changes the last bit of a file.
func flip(ts *testscript.TestScript, _ bool, args []string) {
	data := []byte(ts.ReadFile(args[0]))
	data[len(data)-1] ^= 1
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), data, 0o644))
}

// capture NAME FILE PATTERN sets a variable to the pattern's first match.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile(args[2]).FindString(ts.ReadFile(args[1]))
	if match == "" {
		ts.Fatalf("%s has no %s", args[1], args[2])
	}
	ts.Setenv(args[0], match)
}

// replace FILE OLD NEW edits the first OLD in a file.
func replace(ts *testscript.TestScript, _ bool, args []string) {
	before, after, found := strings.Cut(ts.ReadFile(args[0]), args[1])
	if !found {
		ts.Fatalf("%s has no %s", args[0], args[1])
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(before+args[2]+after), 0o644))
}

// status N COMMAND... runs a command that must fail with this exit status.
func status(ts *testscript.TestScript, _ bool, args []string) {
	if err := ts.Exec(args[1], args[2:]...); err == nil || err.Error() != "exit status "+args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

// eventually PATTERN COMMAND... repeats a command until its output matches.
func eventually(ts *testscript.TestScript, _ bool, args []string) {
	for giveUp := time.Now().Add(2 * time.Minute); time.Now().Before(giveUp); time.Sleep(200 * time.Millisecond) {
		_ = ts.Exec(args[1], args[2:]...) // only the output counts
		if regexp.MustCompile(args[0]).MatchString(ts.ReadFile("stdout") + ts.ReadFile("stderr")) {
			return
		}
	}
	ts.Fatalf("the output never matched %s", args[0])
}

// mode FILE PERMISSIONS checks who may read a file.
func mode(ts *testscript.TestScript, _ bool, args []string) {
	info, err := os.Stat(ts.MkAbs(args[0]))
	if ts.Check(err); info.Mode().String() != args[1] {
		ts.Fatalf("%s has the mode %s", args[0], info.Mode())
	}
}

func TestEveryCommandHasAnExampleOfItself(t *testing.T) {
	for _, command := range program().Commands {
		if len(command.Examples) == 0 || !strings.Contains(command.Examples[0], "PROGRAM "+command.Name+" ") {
			t.Errorf("%s has the examples %q", command.Name, command.Examples)
		}
	}
}

func TestHelpHasTheStyleOfTheOtherPrograms(t *testing.T) {
	want := func(pattern, what, text string) {
		t.Helper()
		if !regexp.MustCompile(pattern).MatchString(text) {
			t.Errorf("%s: %q does not match %s", what, text, pattern)
		}
	}
	for _, command := range program().Commands {
		want(`^[A-Z].*[^.]$`, command.Name, command.Summary)
		want(`(?s)^$|^[A-Z].*\.$`, command.Name, command.Details)
		if regexp.MustCompile(`(^|\. )(Checks|Exits|Names|Prints|Reads|Writes) `).MatchString(command.Details) {
			t.Errorf("%s: a sentence of %q has no subject", command.Name, command.Details)
		}
		for _, flag := range command.Flags {
			what, usage := command.Name+" --"+flag.Names()[0], flag.(cli.DocGenerationFlag).GetUsage()
			want("^[a-z`].*[^.]$", what, usage)
			if toggle, ok := flag.(*cli.BoolFlag); !ok {
				want("`[A-Z:]+`", what, usage)
			} else if !toggle.DisableDefaultText {
				t.Errorf("%s shows that its default is false", what)
			}
			if _, ok := flag.(*cli.StringSliceFlag); ok {
				want(`; repeatable$`, what, usage)
			}
			if flag.Names()[0] == "out" { // only these placeholders get a leading ~ expanded
				want("`(FILE|DIR)`", what, usage)
			}
		}
	}
}
