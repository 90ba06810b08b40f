package endtoend

import (
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// serve NAME COMMAND... starts a node, and sets NAME_P2P, NAME_API and
			// NAME_LISTEN. With ! it then stops the node, so that they lead nowhere.
			"serve": func(ts *testscript.TestScript, gone bool, args []string) {
				node := (&desk{t, ts.Getenv("WORK")}).serve(args[1:]...)
				if ts.Defer(func() { node.end(syscall.SIGTERM) }); gone {
					node.end(syscall.SIGTERM)
				}
				ts.Setenv(args[0]+"_P2P", node.p2p)
				ts.Setenv(args[0]+"_API", node.url)
				ts.Setenv(args[0]+"_LISTEN", strings.Split(node.p2p, "/p2p/")[0])
			},
			// keep NAME sets a variable to the last command's output.
			"keep": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
			},
			// fails STATUS PATTERN COMMAND... wants that status, and one line that matches.
			"fails": func(ts *testscript.TestScript, _ bool, args []string) {
				err := ts.Exec(args[2], args[3:]...)
				said := regexp.MustCompile(`(?m)^time=.* level=INFO .*\n`).ReplaceAllString(ts.ReadFile("stderr"), "")
				if err == nil || err.Error() != "exit status "+args[0] || strings.Count(said, "\n") != 1 || !regexp.MustCompile(args[1]).MatchString(said) {
					ts.Fatalf("got %v and %q", err, said)
				}
			},
			// eventually PATTERN COMMAND... repeats a command until its output matches.
			"eventually": func(ts *testscript.TestScript, _ bool, args []string) {
				(&desk{T: t}).until("the output matches "+args[0], func() error {
					if _ = ts.Exec(args[1], args[2:]...); !regexp.MustCompile(args[0]).MatchString(ts.ReadFile("stdout")) {
						return os.ErrNotExist
					}
					return nil
				})
			},
			// zeros FILE SIZE
			"zeros": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Check(os.WriteFile(ts.MkAbs(args[0]), make([]byte, must(strconv.Atoi(args[1]))), 0o644))
			},
		},
	})
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	d := newDesk(t)
	for _, program := range []string{"producer", "fullnode", "lightnode", "testnet"} {
		_, list, _ := strings.Cut(d.run(program, "--help"), "COMMANDS:")
		commands := regexp.MustCompile(`(?m)^ +([a-z][a-z-]+)  `).FindAllStringSubmatch(list, -1)
		if len(commands) < 3 || !strings.Contains(d.run(program, "--version"), program) {
			t.Errorf("%s lists %q", program, list)
		}
		for _, command := range commands {
			if _, examples, _ := strings.Cut(d.run(program, command[1], "--help"), "Examples:"); !strings.Contains(examples, program+" "+command[1]+" ") {
				t.Errorf("%s %s has no example", program, command[1])
			}
		}
	}
}
