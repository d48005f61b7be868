package main

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

const (
	plotWidth  = 1000
	plotTop    = 64
	lineHeight = 22
	targetX    = 740 // where a result that just meets its target lies
	doubling   = 64  // pixels
)

// chart draws, as SVG, how far each finding is beyond or short of its target.
func chart(findings []finding) string {
	findings = slices.DeleteFunc(slices.Clone(findings), func(f finding) bool { return f.target.ratio == 0 })
	bottom := plotTop + lineHeight*len(findings)
	x := func(margin float64) float64 { return targetX + doubling*min(max(math.Log2(margin), -1), 2.2) }

	var b strings.Builder
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="12" fill="#24292f">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="16" y="26" font-size="15" font-weight="bold">Each result against its target: right of the line is better</text>
<text x="%d" y="%d" text-anchor="end" fill="#57606a">ratio (target)</text>
`, plotWidth, bottom+12, plotWidth-16, plotTop-10)
	for _, tick := range []struct {
		margin       float64
		label, color string
	}{{0.5, "2× worse", "#d8dee4"}, {1, "target", "#24292f"}, {2, "2× better", "#d8dee4"}, {4, "4×", "#d8dee4"}} {
		fmt.Fprintf(&b, `<path d="M%.0f %dV%d" stroke="%s"/><text x="%.0[1]f" y="%[5]d" text-anchor="middle" fill="#57606a">%[6]s</text>`+"\n",
			x(tick.margin), plotTop-4, bottom, tick.color, plotTop-10, tick.label)
	}
	for i, f := range findings {
		y, end, color := plotTop+lineHeight*i, x(f.margin()), "#2f6fbd"
		if f.missed() {
			color = "#d1560f"
		}
		fmt.Fprintf(&b, `<text x="16" y="%d">%s <tspan fill="#57606a">against %s</tspan></text>`,
			y+15, html.EscapeString(strings.ReplaceAll(f.work, "`", "")), html.EscapeString(f.against))
		fmt.Fprintf(&b, `<rect x="%.1f" y="%d" width="%.1f" height="14" fill="%s"/>`, min(end, targetX), y+4, max(math.Abs(end-targetX), 1), color)
		fmt.Fprintf(&b, `<text x="%d" y="%d" text-anchor="end">%.2f (%s)</text>`+"\n", plotWidth-16, y+15, f.ratio(), f.target)
	}
	b.WriteString("</svg>\n")
	return b.String()
}
