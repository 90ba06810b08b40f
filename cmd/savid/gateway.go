package main

import (
	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/internal/committee/gateway"
)

const defaultPutSize = 32 << 20

func gatewayCommand() command.Command {
	return command.Command{
		Name:    "gateway",
		Summary: "Serve the OP Stack's alt-DA routes over a committee",
		Details: "POST /put disperses and answers with a commitment that holds the certificate; GET /get/0x... retrieves.\n" +
			"There are also /health, /healthz and /metrics. Whoever can reach the API acts with the disperser's key.",
		Examples: []string{
			"PROGRAM gateway --committee demo/committee.json --key demo/disperser.key --api 127.0.0.1:3100",
			"COLONNADE_API_TOKEN=secret PROGRAM gateway --committee committee.json --key disperser.key --api 0.0.0.0:3100",
		},
		Flags: append(dispersalFlags(
			&cli.StringFlag{Name: "api", Usage: "serve HTTP on `HOST:PORT`"},
			&cli.StringFlag{Name: "api-token", Usage: "require this `TOKEN` of HTTP clients, as a bearer token or the URL's password; needed off loopback"},
			command.ReadTokenFlag(), command.OriginFlag(),
			command.SizeFlag("max-size", defaultPutSize, "handle at most this `SIZE` in one put or get")), command.LogFlags()...),
		Required: []string{"committee", "key", "api"},
		Daemon:   true,
		Run:      runGateway,
	}
}

func runGateway(c *cli.Context) error {
	log, err := command.Logger(c)
	if err != nil {
		return err
	}
	access, err := httpd.Access{Token: c.String("api-token"), ReadToken: c.String("api-read-token"), Origins: c.StringSlice("api-origin")}.Checked()
	if err != nil {
		return command.Usagef("%w", err)
	}
	conn, err := connect(c)
	if err != nil {
		return err
	}
	defer conn.close()
	largest, err := dispersalShape(c, conn.Committee, command.Size(c, "max-size"))
	if err != nil {
		return err
	}
	server, err := httpd.ListenWith(nil, c.String("api"), access)
	if err != nil {
		return err
	}
	// A gateway whose standard output is closed still has requests to answer.
	_ = command.Print(c, map[string]string{"api": server.URL()}, "gateway listens on %s", server.URL())
	config := gateway.Config{
		Committee: conn.Committee, Transport: conn.transport, Mode: largest.Mode, MaxSize: largest.Size,
		Expiry: command.Duration(c, "expiry"), Timeout: command.Duration(c, "timeout"), Log: log,
	}
	return gateway.Run(c.Context, server, config)
}
