package main

import (
	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/committee/committeefile"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func keygenCommand() command.Command {
	return command.Command{
		Name:     "keygen",
		Summary:  "Make a disperser's or a reader's key, and print its address",
		Details:  "Members name that address in their settings. An existing file is never replaced.",
		Examples: []string{"PROGRAM keygen --out disperser.key"},
		Flags:    []cli.Flag{&cli.StringFlag{Name: "out", Usage: "write the key to `FILE`"}},
		Required: []string{"out"},
		Run: func(c *cli.Context) error {
			if c.String("out") == "-" {
				return command.Usagef("--out must name a file: a secret is not printed")
			}
			key, err := committeefile.CreateKey(c.String("out"))
			return printAddress(c, key, err)
		},
	}
}

func addressCommand() command.Command {
	return command.Command{
		Name:     "address",
		Summary:  "Print a key's address",
		Examples: []string{"PROGRAM address --key disperser.key"},
		Flags:    []cli.Flag{keyFlag("the key `FILE`")},
		Required: []string{"key"},
		Run: func(c *cli.Context) error {
			key, err := committeefile.LoadKey(c.String("key"))
			return printAddress(c, key, err)
		},
	}
}

func keyFlag(usage string) cli.Flag { return &cli.StringFlag{Name: "key", Usage: usage} }

func printAddress(c *cli.Context, key *committee.Key, err error) error {
	if err != nil {
		return err
	}
	return command.Print(c, map[string]committee.Address{"address": key.Address()}, "%s", key.Address())
}
