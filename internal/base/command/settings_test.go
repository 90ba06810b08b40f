package command

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/urfave/cli/v2"
)

func configFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "config.json")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestCommandLineBeatsEnvironmentBeatsFile(t *testing.T) {
	path := configFile(t, "\ufeff"+`{"Home_Dir": "file", "full": true, "peer": ["f1", "f2"], "amount": 18446744073709551615, "count": "010", "quota": "1kB"}`+"\r\n")
	wantOutput(t, "show a --config "+path, `home=file full=true peers=["f1" "f2"] amount=18446744073709551615 count=10 quota=1000 wait=1s`)
	for name, value := range map[string]string{"CONFIG": path, "HOME_DIR": "env", "FULL": "false", "PEER": "e1,e2", "COUNT": "011", "QUOTA": ""} {
		t.Setenv("COLONNADE_"+name, value)
	}
	wantOutput(t, "show a", `home=env full=false peers=["e1" "e2"] amount=18446744073709551615 count=11 quota=1000`)
	wantOutput(t, "show a --home-dir line --peer l", `home=line full=false peers=["l"]`)
}

func TestRequiredFlagMayComeFromAnywhere(t *testing.T) {
	out := filepath.Join(t.TempDir(), "out")
	wantOutput(t, "save --config "+configFile(t, `{"out": "`+out+`"}`), "saved")
	t.Setenv("COLONNADE_OUT", out)
	wantOutput(t, "save", "saved")
}

func TestBadSettingsNameTheirPlace(t *testing.T) {
	for text, want := range map[string]string{
		`{"hoem": "x"}`:                      `unknown key "hoem"`,
		`{"out": "x"}`:                       `unknown key "out"`,
		`{"config": "x"}`:                    `unknown key "config"`,
		`{"home-dir": "x", "home_dir": "y"}`: `the key "home_dir" appears twice`,
		`{"home-dir": ["x"]}`:                `home-dir: want text`,
		`{"peer": [null]}`:                   `peer: want text`,
		`{"full": "maybe"}`:                  `full: invalid value "maybe"`,
		`{"quota": "big"}`:                   `quota: invalid value "big"`,
		"{\n,}":                              `line 2 is not valid JSON`,
	} {
		path := configFile(t, text)
		wantFailure(t, "show a --config "+path, 2, path+": "+want)
	}
	wantFailure(t, "show a --config missing.json", 1, "missing.json")
	t.Setenv("COLONNADE_WAIT", "soon")
	wantFailure(t, "show a", 2, `COLONNADE_WAIT: invalid value "soon"`)
}

// Whatever a config file holds, the command line wins.
func FuzzConfig(f *testing.F) {
	f.Add([]byte(`{"home_dir": "x", "peer": ["a", 1], "full": true, "quota": 1e3, "count": 2}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		program := tool()
		program.Commands[0].Run = func(c *cli.Context) error {
			_ = applyConfig(c, data)
			if c.String("home-dir") != "h" || !slices.Equal(c.StringSlice("peer"), []string{"p"}) {
				t.Errorf("got %q and %q", c.String("home-dir"), c.StringSlice("peer"))
			}
			return nil
		}
		if status := program.run(t.Context(), []string{"show", "a", "--home-dir", "h", "--peer", "p"}); status != 0 {
			t.Errorf("status %d", status)
		}
	})
}

func TestTildeInAPathIsTheHomeDirectory(t *testing.T) {
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Chdir(t.TempDir())
	saved := func(line, path string) {
		t.Helper()
		wantOutput(t, line, "saved")
		if data, _ := os.ReadFile(path); string(data) != "data" {
			t.Errorf("%s wrote %q to %s", line, data, path)
		}
	}
	saved("save --out=~/line", filepath.Join(home, "line"))
	saved("save --out ~nobody-at-all", "~nobody-at-all")
	if err := errors.Join(os.WriteFile(filepath.Join(home, "config.json"), []byte(`{"out": "~/file"}`), 0o600),
		os.Mkdir("~", 0o700), os.WriteFile("~/old", nil, 0o600)); err != nil {
		t.Fatal(err)
	}
	saved("save --out ~/old", "~/old") // where an earlier release left it
	t.Setenv("COLONNADE_CONFIG", "~/config.json")
	saved("save", filepath.Join(home, "file"))
	t.Setenv("COLONNADE_OUT", "~/variable")
	saved("save", filepath.Join(home, "variable"))
	t.Setenv("COLONNADE_CONFIG", "")
	wantOutput(t, "show a --home-dir ~/text", "home=~/text") // not declared as a path
}
