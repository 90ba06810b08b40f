// Savid commits to files, codes them into chunks that anyone can check, and
// disperses them to a committee. Start with "savid --help" and docs/committee.md.
package main

import (
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/savid"
)

func main() { program().Main() }

func program() command.Program {
	return command.Program{
		Name:    "savid",
		Summary: "code files into checkable chunks, and disperse them to a committee",
		Check:   savid.CheckKernel,
		Commands: []command.Command{
			commitCommand(), encodeCommand(), inspectCommand(), decodeCommand(), openCommand(), proveCommand(), checkCommand(),
			initCommand(), serveCommand(), disperseCommand(), verifyCommand(), retrieveCommand(), gatewayCommand(), statusCommand(),
			keygenCommand(), addressCommand(), newMemberCommand(), gatherCommand(), constructorCommand(),
		},
	}
}
