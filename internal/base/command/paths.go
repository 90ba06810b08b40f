package command

import (
	"fmt"
	"os"
	"os/user"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// expandPaths expands a leading ~ in every flag that takes a path. A shell does not
// do that in a config file, in an environment variable, or in --home=~/node.
func expandPaths(c *cli.Context) error {
	for _, flag := range c.Command.Flags {
		name := flag.Names()[0]
		if !slices.Contains([]string{"FILE", "DIR", "PATH"}, placeholder(flag)) || !strings.HasPrefix(c.String(name), "~") {
			continue
		}
		path, err := expandHome(c.String(name))
		if err == nil {
			err = c.Set(name, path)
		}
		if err != nil {
			return Usagef("--%s: %w", name, err)
		}
	}
	return nil
}

// expandHome takes a path that starts with ~ or ~USER.
func expandHome(path string) (string, error) {
	first, _, _ := strings.Cut(path, "/")
	home := os.Getenv("HOME")
	if first != "~" {
		account, err := user.Lookup(first[1:])
		if err != nil {
			return path, nil //nolint:nilerr // as in a shell, it is then a file's name
		}
		home = account.HomeDir
	} else if home == "" {
		account, err := user.Current()
		if err != nil || account.HomeDir == "" {
			return "", fmt.Errorf("%q starts with ~, but HOME is not set; give the whole path", path)
		}
		home = account.HomeDir
	}
	expanded := home + path[len(first):]
	// Earlier releases took the ~ for a directory's name, and may have put keys there.
	if exists(path) && !exists(expanded) {
		return path, nil
	}
	return expanded, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
