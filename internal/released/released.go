// Package released gives tests the source of the release that every later one
// must stay compatible with. Start at [Extract].
package released

import (
	"bytes"
	"fmt"
	"os/exec"
	"strings"
)

// Commit is that release.
const Commit = "7789ac2dfe974c79358b77cc30f2090090aa3e13"

// Root returns the top directory of the checkout.
func Root() (string, error) {
	root, err := run(exec.Command("git", "rev-parse", "--show-toplevel"))
	if err != nil {
		return "", fmt.Errorf("the release is taken from git history, so this needs git and a clone: %w", err)
	}
	return strings.TrimSpace(string(root)), nil
}

// Extract writes the release's files into a directory that exists.
func Extract(dir string) error {
	root, err := Root()
	if err != nil {
		return err
	}
	if exec.Command("git", "-C", root, "cat-file", "-e", Commit+"^{commit}").Run() != nil {
		return fmt.Errorf("this clone lacks the release %.7s; if it is shallow, run 'git fetch --unshallow'", Commit)
	}
	archive, err := run(exec.Command("git", "-C", root, "archive", "--format=tar", Commit))
	if err != nil {
		return err
	}
	unpack := exec.Command("tar", "-x", "-f", "-", "-C", dir)
	unpack.Stdin = bytes.NewReader(archive)
	_, err = run(unpack)
	return err
}

func run(command *exec.Cmd) ([]byte, error) {
	var complaints strings.Builder
	command.Stderr = &complaints
	output, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", strings.Join(command.Args, " "), err, strings.TrimSpace(complaints.String()))
	}
	return output, nil
}
