package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/internal/console"
	"github.com/ringfill/ringfill/internal/status"
)

// printStatus writes a report as tables, then whatever needs attention.
func printStatus(w io.Writer, server string, r status.Report) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	row := func(cells ...string) {
		for i, cell := range cells {
			cells[i] = console.Printable(cell)
		}
		fmt.Fprintln(out, strings.Join(cells, "\t"))
	}
	state := "ready"
	if !r.Ready {
		state = "not ready"
	}
	row(fmt.Sprintf("%s is %s: version %s, up %v", server, state, r.Version, time.Duration(r.UptimeSeconds)*time.Second))

	row()
	row("GROUP", "LOADER", "ENTRIES", "MEMORY", "HITS", "MISSES", "HIT RATIO", "LOADS", "ERRORS", "MEAN LOAD")
	for _, name := range slices.Sorted(maps.Keys(r.Groups)) {
		g := r.Groups[name]
		hits := g.Hits + g.HotHits + g.StaleHits + g.NegativeHits
		row(name, loaderState(g), fmt.Sprint(g.Entries), config.FormatSize(g.Bytes)+"/"+config.FormatSize(g.Memory),
			fmt.Sprint(hits), fmt.Sprint(g.Misses), percent(float64(hits), float64(hits+g.Misses)),
			fmt.Sprint(g.Loads), fmt.Sprint(g.LoadErrors), mean(g.LoadLatency))
	}

	row()
	row("MEMBER", "STATE", "WEIGHT", "SHARE", "UNCONFIRMED")
	for _, m := range r.Members {
		if m.Self {
			m.URL += " (this node)"
		}
		row(m.URL, m.State, fmt.Sprint(m.Weight), percent(m.Share, 1), fmt.Sprint(m.Pending))
	}

	if notes := troubles(r); len(notes) > 0 {
		row()
		for line := range strings.SplitSeq(strings.Join(notes, "\n"), "\n") {
			row(strings.ReplaceAll(line, "\t", "  "))
		}
	}
	return out.Flush()
}

func loaderState(g status.Group) string {
	switch {
	case !g.Loader.Healthy:
		return g.Loader.Kind + ", down"
	case g.BackingOff:
		return g.Loader.Kind + ", backing off"
	}
	return g.Loader.Kind
}

func percent(part, whole float64) string {
	if whole == 0 {
		return "-"
	}
	return fmt.Sprintf("%.1f%%", 100*part/whole)
}

func mean(h status.Histogram) string {
	var n uint64
	for _, count := range h.Counts {
		n += count
	}
	if n == 0 {
		return "-"
	}
	return brief(time.Duration(h.SumSeconds / float64(n) * float64(time.Second))).String()
}

func troubles(r status.Report) []string {
	var notes []string
	if r.Reload != nil && r.Reload.Error != "" {
		notes = append(notes, "The last reload failed, so the config before it is in force: "+r.Reload.Error)
	}
	if r.Reload != nil && len(r.Reload.NeedsRestart) > 0 {
		notes = append(notes, "Changed, but not in force until a restart: "+strings.Join(r.Reload.NeedsRestart, ", "))
	}
	for _, name := range slices.Sorted(maps.Keys(r.Groups)) {
		g := r.Groups[name]
		if g.Loader.Restarts > 0 {
			notes = append(notes, fmt.Sprintf("%s: loader restarts: %d; the last for: %s", name, g.Loader.Restarts, g.Loader.LastError))
		}
		if g.Loader.Denied > 0 {
			notes = append(notes, fmt.Sprintf("%s: denied host calls: %d", name, g.Loader.Denied))
		}
		if len(g.RecentErrors) > 0 {
			last := g.RecentErrors[0]
			notes = append(notes, fmt.Sprintf("%s: last error, at %s for key %q: %s", name, last.Time.Local().Format(time.DateTime), last.Key, last.Message))
		}
	}
	return notes
}
