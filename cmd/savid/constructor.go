package main

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/committee/committeefile"
	"github.com/colonnade-da/colonnade/internal/committee/deployment"
)

func constructorCommand() command.Command {
	return command.Command{
		Name:    "constructor",
		Summary: "Print the constructor arguments of a committee's verifier contract",
		Details: "They are ABI-encoded, for EcdsaVerifier or BlsVerifier as the committee file says, and go after the contract's code.\n" +
			"A BLS committee of over 32 members also needs the calls that --enroll prints, sent to the new contract in order.",
		Examples: []string{"PROGRAM constructor --committee demo/committee.json", "PROGRAM constructor --committee large/committee.json --enroll"},
		Flags: []cli.Flag{
			committeeFlag(),
			switchFlag("enroll", "print the data of the calls that add the remaining members, one on each line"),
		},
		Required: []string{"committee"},
		Run:      runConstructor,
	}
}

func runConstructor(c *cli.Context) error {
	file, err := committeefile.Load(c.String("committee"))
	if err != nil {
		return err
	}
	plan, err := deployment.Of(file)
	if err != nil {
		return err
	}
	result := struct {
		committeeSummary
		deployment.Deployment
	}{summarizeCommittee(file.Committee), plan}
	if c.Bool("enroll") {
		calls := make([]string, len(plan.Enroll))
		for i, call := range plan.Enroll {
			calls[i] = call.String()
		}
		return command.Print(c, result, "%s", strings.Join(calls, "\n"))
	}
	if len(plan.Enroll) > 0 && !c.Bool("json") {
		fmt.Fprintln(command.Stderr(c), "not all members fit in one transaction: after deploying, send the calls that --enroll prints")
	}
	return command.Print(c, result, "%s", plan.Arguments)
}
