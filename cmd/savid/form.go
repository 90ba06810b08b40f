package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/internal/committee/committeefile"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func settingsFlags(more ...cli.Flag) []cli.Flag {
	return append(more,
		&cli.StringSliceFlag{Name: "disperser", Usage: "store for the key with this `ADDRESS`; repeatable"},
		&cli.StringSliceFlag{Name: "reader", Usage: "serve only this `ADDRESS` and the dispersers, and give it blinded data too; repeatable"},
		switchFlag("refuse-blinded", "sign for no blinded data, so that a certificate means that anyone can read the data"),
		command.SizeFlag("quota", committeefile.DefaultQuota, "hold at most this `SIZE` of chunks"),
		command.DurationFlag("max-expiry", committeefile.DefaultMaxExpiry, "promise to keep a chunk for at most this `DURATION`"))
}

// settingsFrom reads the settingsFlags.
func settingsFrom(c *cli.Context) (committeefile.Settings, error) {
	settings := committeefile.Settings{
		Listen: c.StringSlice("listen"), Quota: units.Size(command.Size(c, "quota")), MaxExpiry: units.Duration(command.Duration(c, "max-expiry")),
		RefuseBlinded: c.Bool("refuse-blinded"),
	}
	for name, list := range map[string]*[]committee.Address{"disperser": &settings.Dispersers, "reader": &settings.Readers} {
		for _, text := range c.StringSlice(name) {
			var address committee.Address
			if err := address.UnmarshalText([]byte(text)); err != nil {
				return settings, command.Usagef("--%s: %w", name, err)
			}
			*list = append(*list, address)
		}
	}
	if err := settings.Check(); err != nil {
		return settings, command.Usagef("%w", err)
	}
	return settings, nil
}

func faultsFlag() cli.Flag {
	return numberFlag("faults", "tolerate `T` members that are down or lie; fewer than half")
}

func schemeFlag() cli.Flag {
	return &cli.StringFlag{Name: "scheme", Value: committee.SchemeECDSA.String(), Usage: "sign by this `SCHEME`: ecdsa, or bls for certificates with one signature"}
}

func schemeFrom(c *cli.Context) (scheme committee.Scheme, _ error) {
	if err := scheme.UnmarshalText([]byte(c.String("scheme"))); err != nil {
		return scheme, command.Usagef("--scheme: %w", err)
	}
	return scheme, nil
}

func newMemberCommand() command.Command {
	return command.Command{
		Name:    "new-member",
		Summary: "Make one member's key, settings and public description",
		Details: "Run it on the member's own machine. Hand DIR/description.json, and nothing else, to whoever runs gather.\n" +
			"The flags go into DIR/member.json, which can be edited later.",
		Examples: []string{
			`PROGRAM new-member --home alice --p2p /ip4/127.0.0.1/tcp/7401 --disperser "$(PROGRAM address --key disperser.key)"`,
			"PROGRAM new-member --home /var/lib/savid --p2p /dns/da.example.org/tcp/7400 --listen /ip4/0.0.0.0/tcp/7400 --disperser 0x...",
		},
		Flags: settingsFlags(homeFlag(), schemeFlag(), &cli.StringFlag{Name: "p2p", Usage: "the `MULTIADDR` that clients will dial"},
			&cli.StringSliceFlag{Name: "listen", Usage: "listen on this `MULTIADDR`, which is needed unless --p2p is on loopback; repeatable"}),
		Required: []string{"home", "p2p"},
		Run:      runNewMember,
	}
}

func runNewMember(c *cli.Context) error {
	settings, err := settingsFrom(c)
	if err != nil {
		return err
	}
	scheme, err := schemeFrom(c)
	if err != nil {
		return err
	}
	dial, err := committeefile.ParseAddress(c.String("p2p"))
	if err != nil {
		return command.Usagef("--p2p: %w", err)
	}
	member, err := committeefile.CreateHome(c.String("home"), scheme, dial, settings)
	if err != nil {
		return err
	}
	result := struct {
		committeefile.Member
		Description string `json:"description"`
	}{member, filepath.Join(c.String("home"), committeefile.DescriptionName)}
	return command.Print(c, result, "member %s\nhand in %s", member.Address, result.Description)
}

func gatherCommand() command.Command {
	return command.Command{
		Name:     "gather",
		Summary:  "Make a committee file from its members' public descriptions",
		Details:  "Members are sorted by address, so anyone who gathers the same descriptions gets the same file and id.",
		Examples: []string{"PROGRAM gather --faults 1 --out committee.json alice.json bob.json carol.json dave.json"},
		Args:     []string{"DESCRIPTION..."},
		Flags:    []cli.Flag{faultsFlag(), schemeFlag(), &cli.StringFlag{Name: "out", Usage: "write the committee `FILE`"}},
		Required: []string{"faults", "out"},
		Run:      runGather,
	}
}

func runGather(c *cli.Context) error {
	if err := committee.CheckSize(c.NArg(), c.Int("faults")); err != nil {
		return command.Usagef("%w", err)
	}
	scheme, err := schemeFrom(c)
	if err != nil {
		return err
	}
	var members []committeefile.Member
	paths, keyPaths := map[committee.Address]string{}, map[committee.BLSKey]string{}
	for _, path := range c.Args().Slice() {
		member, err := committeefile.LoadDescription(path)
		if err != nil {
			return err
		}
		if member.Scheme() != scheme {
			return fmt.Errorf("member description %s: it is for the scheme %s, and this committee is to use %s; give new-member and gather the same --scheme", path, member.Scheme(), scheme)
		}
		if first, repeated := paths[member.Address]; repeated {
			return fmt.Errorf("member description %s: address: %s repeats that of %s", path, member.Address, first)
		}
		if first, repeated := keyPaths[member.BLSKey]; repeated && scheme == committee.SchemeBLS {
			return fmt.Errorf("member description %s: bls_key: it repeats that of %s", path, first)
		}
		members, paths[member.Address], keyPaths[member.BLSKey] = append(members, member), path, path
	}
	slices.SortFunc(members, func(a, b committeefile.Member) int { return bytes.Compare(a.Address[:], b.Address[:]) })
	file, err := committeefile.New(scheme, c.Int("faults"), members)
	if err != nil {
		return err
	}
	if err := checkReplaceable(c.String("out"), file.Committee); err != nil {
		return err
	}
	if err := command.WriteOut(c, c.String("out"), atomicfile.Bytes(file.Text())); err != nil {
		return err
	}
	summary := summarizeCommittee(file.Committee)
	return command.Print(c, summary, "%s", summary)
}

// checkReplaceable lets members move, but keeps the file that another
// committee's certificates depend on.
func checkReplaceable(path string, c *committee.Committee) error {
	if info, err := os.Stat(path); path == "-" || errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		return nil
	}
	if old, err := committeefile.Load(path); err != nil || old.Committee.ID() != c.ID() {
		return fmt.Errorf("%s exists and does not describe the same committee; choose another --out", path)
	}
	return nil
}

type committeeSummary struct {
	ID      hexutil.Bytes    `json:"committee"`
	Scheme  committee.Scheme `json:"scheme"`
	Members int              `json:"members"`
	Faults  int              `json:"faults"`
	Quorum  int              `json:"quorum"`
	Columns int              `json:"columns"`
}

func summarizeCommittee(c *committee.Committee) committeeSummary {
	id := c.ID()
	return committeeSummary{id[:], c.Scheme(), c.Size(), c.Faults(), c.Quorum(), c.Columns()}
}

func (s committeeSummary) String() string {
	return fmt.Sprintf("committee %s\nup to %d of %d members may be faulty: %d must sign a certificate, and any %d can give the data back",
		s.ID, s.Faults, s.Members, s.Quorum, s.Columns)
}
