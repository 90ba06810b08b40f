package command

import (
	"bufio"
	"io"
	"log/slog"
	"strconv"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/internal/base/warnings"
	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

func TestStalledLogDropsWholeLinesAndOwnsUp(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		const written = 3000
		reader, writer := io.Pipe()
		p, filler := &process{stderr: &outlet{out: writer}}, strings.Repeat("x", 1000)
		log := p.newLog(slog.NewTextHandler(p.stderr, nil))
		board := warnings.New(log)
		for range written {
			log.Info(filler)
		}
		if list := board.List(); len(list) != 1 || list[0].Code != "log_dropped" {
			t.Errorf("the status shows %v", list)
		}
		arrived, lines := 0, bufio.NewScanner(reader)
		for lines.Scan() && !strings.Contains(lines.Text(), "were dropped") {
			if strings.HasSuffix(lines.Text(), "msg="+filler) {
				arrived++
			}
		}
		_, count, _ := strings.Cut(lines.Text(), "lines=")
		// The board's own line may be among the dropped.
		if lost := must(strconv.Atoi(strings.Fields(count)[0])); arrived < 900 || arrived+lost < written || arrived+lost > written+1 {
			t.Errorf("%d lines arrived, and then: %s", arrived, lines.Text())
		}
		if list := board.List(); len(list) != 0 {
			t.Errorf("the status still shows %v", list)
		}
		_ = reader.Close()
		log.Info("to nobody")
		if list := board.List(); len(list) != 1 || !strings.Contains(list[0].Message, "closed pipe") {
			t.Errorf("the status shows %v", list)
		}
	})
}
