// Package guide reads commands and settings from docs/rollups.md, so that the
// tests run what the page tells a rollup team to run. Start at [StartNodes].
package guide

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/interop/internal/binaries"
)

// page is relative to a package of the interop module, where its tests run.
const page = "../../docs/rollups.md"

var codeBlock = regexp.MustCompile("(?s)```(\\w+)\n(.*?)```")

// Code returns all the page's code in a language, such as "json".
func Code(t *testing.T, language string) string {
	t.Helper()
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	var code strings.Builder
	for _, block := range codeBlock.FindAllStringSubmatch(string(text), -1) {
		if block[1] == language {
			code.WriteString(block[2])
		}
	}
	return code.String()
}

// Command returns the words of the first shell command that starts with prefix,
// with its variables filled in. No word on the page has a space in it.
func Command(t *testing.T, prefix string, variables map[string]string) []string {
	t.Helper()
	for line := range strings.Lines(strings.ReplaceAll(Code(t, "sh"), "\\\n", " ")) {
		if !strings.HasPrefix(line, prefix) {
			continue
		}
		words := slices.DeleteFunc(strings.Fields(line), func(word string) bool { return word == "&" || word == "..." })
		for i, word := range words {
			words[i] = os.Expand(strings.ReplaceAll(word, `"`, ""), func(name string) string {
				if variables[name] == "" {
					t.Fatalf("%q uses $%s, which has no value", line, name)
				}
				return variables[name]
			})
		}
		return words
	}
	t.Fatalf("%s has no command that starts with %q", page, prefix)
	return nil
}

// Nodes are the page's nodes. Write and Read are the URLs of the producer and the light node.
type Nodes struct {
	Write, Read           string
	Producer, Full, Light *binaries.Process
}

// StartNodes runs the page's commands with free ports, in a temporary directory.
// It adds the flags to each node's.
func StartNodes(t *testing.T, flags ...string) (n Nodes) {
	t.Helper()
	dir, variables := t.TempDir(), map[string]string{}
	command := func(prefix string) (name string, args []string) {
		words := Command(t, prefix, variables)
		for i, word := range words[1:] {
			switch words[i] {
			case "--home", "--network":
				words[i+1] = filepath.Join(dir, word)
			case "--api":
				words[i+1] = "127.0.0.1:0"
			}
		}
		return words[0], words[1:]
	}
	start := func(prefix string) *binaries.Process {
		name, args := command(prefix)
		return binaries.Start(t, name, append(args, flags...)...)
	}
	name, args := command("producer init")
	binaries.Run(t, name, args...)
	n.Producer = start("producer run")
	variables["PEER"] = n.Producer.Await(t, `^p2p (\S+)`)
	n.Full = start("fullnode run")
	variables["PEER"] = n.Full.Await(t, `^p2p (\S+)`)
	n.Light = start("lightnode run")
	n.Write, n.Read = n.Producer.Await(t, `^api (\S+)`), n.Light.Await(t, `^api (\S+)`)
	return n
}
