package command

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/textfile"
)

func environmentName(flag string) string {
	return "COLONNADE_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// fillFlags sets what the command line left unset, first from the environment
// and then from the config file.
func fillFlags(c *cli.Context) error {
	for _, flag := range c.Command.Flags {
		name := flag.Names()[0]
		text := os.Getenv(environmentName(name))
		if text == "" || name == "help" || c.IsSet(name) {
			continue
		}
		values := []string{text}
		if repeatable(flag) {
			values = strings.Split(text, ",")
		}
		if err := setAll(c, name, values); err != nil {
			return Usagef("%s: %w", environmentName(name), err)
		}
	}
	if err := expandPaths(c); err != nil {
		return err
	}
	path := c.String("config")
	if path == "" {
		return nil
	}
	data, err := textfile.Read(path)
	if err != nil {
		return err
	}
	if err := applyConfig(c, data); err != nil {
		return Usagef("config file %s: %w", path, err)
	}
	return expandPaths(c)
}

func applyConfig(c *cli.Context, data []byte) error {
	var settings map[string]json.RawMessage
	if err := textfile.ParseJSON(data, &settings); err != nil {
		return err
	}
	seen := map[string]bool{}
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		name := strings.ReplaceAll(key, "_", "-")
		flag := flagNamed(c.Command.Flags, name)
		if flag == nil || name == "config" || name == "help" {
			return fmt.Errorf("unknown key %q; the keys are the flags of '%s'", key, c.Command.Name)
		}
		if seen[name] {
			return fmt.Errorf("the key %q appears twice", key)
		}
		seen[name] = true
		values, err := settingValues(settings[key], repeatable(flag))
		if err == nil && !c.IsSet(name) {
			err = setAll(c, name, values)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
	}
	return nil
}

// settingValues spells a JSON value as the command line would.
func settingValues(raw json.RawMessage, many bool) ([]string, error) {
	items := []json.RawMessage{raw}
	if many && raw[0] == '[' {
		if err := json.Unmarshal(raw, &items); err != nil {
			return nil, err
		}
	}
	values := make([]string, len(items))
	for i, item := range items {
		if strings.ContainsRune("[{n", rune(item[0])) {
			return nil, errors.New("want text, a number, true or false")
		}
		if json.Unmarshal(item, &values[i]) != nil {
			values[i] = string(item)
		}
	}
	return values, nil
}

func repeatable(flag cli.Flag) bool {
	_, ok := flag.(*cli.StringSliceFlag)
	return ok
}

func setAll(c *cli.Context, name string, values []string) error {
	for _, value := range values {
		if err := c.Set(name, value); err != nil {
			return fmt.Errorf("invalid value %q: %w", value, err)
		}
	}
	return nil
}
