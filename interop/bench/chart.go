package main

import (
	"fmt"
	"html"
	"strings"
	"time"
)

// The chart's measures, in pixels.
const (
	chartWidth = 880
	margin     = 36
	barsLeft   = 204
	barsWidth  = 470
)

const (
	ink       = "#1c2430"
	faint     = "#66707f"
	rule      = "#dfe3e9"
	grey      = "#b4bcc8"
	blue      = "#1f5fbf"
	paleBlue  = "#8db4ee"
	amber     = "#c9741a"
	paleAmber = "#f2c38b"
)

// A canvas is drawn from the top down; y is how far it has come.
type canvas struct {
	strings.Builder

	y float64
}

// chart draws on a card of its own, so that it reads on light and dark pages.
func (r *report) chart() string {
	c := &canvas{y: 14}
	c.heading("Committing to a full stripe", "One EIP-4844 commitment on one core. Colonnade's is one of 32 made together. Shorter is better.")
	r.drawComparison(c, stripeRow)
	c.heading("Committing to a block of 8 MiB", "1024 short columns on one core, against as many entries in blobs.")
	r.drawComparison(c, blocks[2].commitRow())
	r.drawGrid(c)
	c.y += 28
	c.text(margin, c.y, 12, faint, "", r.machine)
	height := c.y + 24
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%.0[2]f" viewBox="0 0 %[1]d %.0[2]f" role="img" font-family="Helvetica, Arial, sans-serif">
<title>Colonnade's codec beside c-kzg and go-eth-kzg, and on the paper's grid</title>
<rect x="0.5" y="0.5" width="%[3]d" height="%.0[4]f" rx="12" fill="#fff" stroke="%[5]s"/>
%[6]s</svg>
`, chartWidth, height, chartWidth-1, height-1, rule, c.String())
}

func (r *report) drawComparison(c *canvas, row string) {
	bars := r.row(comparisonTable, row)
	var longest time.Duration
	for _, b := range bars {
		longest = max(longest, b.Elapsed)
	}
	for _, b := range bars {
		c.y += 30
		name, fill, width := b.Column, grey, barsWidth*b.Elapsed.Seconds()/longest.Seconds()
		if name == "" {
			name, fill = "Colonnade, "+b.Kernel, blue
			c.text(barsLeft+width+76, c.y, 14, blue, "", fmt.Sprintf("%.1f × as fast as c-kzg", r.speedup(b)))
		}
		c.text(margin, c.y, 14, ink, "", name)
		c.box(barsLeft, c.y-16, width, 22, fill)
		c.text(barsLeft+width+10, c.y, 14, ink, bold, formatTime(b.Elapsed))
	}
	c.y += 22
	c.box(margin, c.y, chartWidth-2*margin, 1, rule)
	c.y += 4
}

func (r *report) drawGrid(c *canvas) {
	c.heading("Dispersing and retrieving 22 MB", "To n nodes (left) and back from k of them (right), on one core with the fastest kernel, and to one scale.")
	const disperseWidth, retrieveLeft = 340, 626
	var longest time.Duration
	took := func(p gridPoint, column string) time.Duration { return r.elapsed(gridTable, p.row(), column) }
	for _, p := range grid {
		longest = max(longest, took(p, gridCommit)+took(p, gridEncode), 2*(took(p, gridCheck)+took(p, gridDecode))) // retrieving has half the room
	}
	stack := func(left float64, first, second time.Duration, firstFill, secondFill string) {
		scale := disperseWidth / longest.Seconds()
		c.box(left, c.y-12, scale*first.Seconds(), 15, firstFill)
		c.box(left+scale*first.Seconds(), c.y-12, scale*second.Seconds(), 15, secondFill)
		c.text(left+scale*(first+second).Seconds()+8, c.y, 13, ink, "", fmt.Sprintf("%.2f s", (first+second).Seconds()))
	}
	c.y += 30
	c.key(barsLeft, blue, "commit")
	c.key(barsLeft+84, paleBlue, "encode")
	c.key(retrieveLeft, amber, "check")
	c.key(retrieveLeft+76, paleAmber, "decode")
	for i, p := range grid {
		c.y += 21
		if i == 0 || p.n != grid[i-1].n {
			c.y += 9
			c.text(margin, c.y, 14, ink, "", fmt.Sprint("n = ", p.n))
		}
		c.text(barsLeft-76, c.y, 13, faint, "", fmt.Sprint("k = ", p.k))
		stack(barsLeft, took(p, gridCommit), took(p, gridEncode), blue, paleBlue)
		stack(retrieveLeft, took(p, gridCheck), took(p, gridDecode), amber, paleAmber)
	}
}

const bold = ` font-weight="bold"`

func (c *canvas) heading(title, explanation string) {
	c.text(margin, c.y+34, 20, ink, bold, title)
	c.text(margin, c.y+56, 13, faint, "", explanation)
	c.y += 62
}

func (c *canvas) key(x float64, fill, name string) {
	c.box(x, c.y-10, 11, 11, fill)
	c.text(x+17, c.y, 13, faint, "", name)
}

func (c *canvas) text(x, y float64, size int, fill, attributes, words string) {
	fmt.Fprintf(c, `<text x="%.1f" y="%.1f" font-size="%d" fill="%s"%s>%s</text>`+"\n", x, y, size, fill, attributes, html.EscapeString(words))
}

func (c *canvas) box(x, y, width, height float64, fill string) {
	fmt.Fprintf(c, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"/>`+"\n", x, y, width, height, fill)
}
