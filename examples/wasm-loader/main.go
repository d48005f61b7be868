// Wasm-loader is a Ringfill loader that plans tram journeys. The key is
// FROM/TO, and the value is the quickest way between the two stops, as JSON.
//
//	ringfill try -c examples/ringfill.yaml routes harbour/observatory
package main

import (
	"bytes"
	"context"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfill/ringfill/sdk"
)

func main() { sdk.Serve(sdk.LoaderFunc(load)) }

func load(ctx context.Context, key string) (sdk.Value, error) {
	change, err := strconv.Atoi(sdk.Setting(ctx, "change_minutes"))
	if err != nil {
		return sdk.Value{}, fmt.Errorf("the setting change_minutes: %w", err)
	}
	tracks, err := readTracks(ctx)
	if err != nil {
		return sdk.Value{}, err
	}
	from, to, _ := strings.Cut(key, "/")
	best, ok := quickest(tracks, from, to, change)
	if !ok {
		return sdk.Value{}, sdk.ErrNotFound
	}
	data, err := json.Marshal(best)
	return sdk.Value{Data: append(data, '\n'), ContentType: "application/json"}, err
}

// A ride is a stretch on one line.
type ride struct {
	Line    string `json:"line"`
	From    string `json:"from"`
	To      string `json:"to"`
	Minutes int    `json:"minutes"`
}

type journey struct {
	Minutes int    `json:"minutes"` // changes included
	Rides   []ride `json:"rides"`
}

// readTracks returns, for each stop, the rides to its neighbours.
func readTracks(ctx context.Context) (map[string][]ride, error) {
	file, err := sdk.ReadFile(ctx, "network", "tracks.csv")
	if err != nil {
		return nil, err
	}
	r := csv.NewReader(bytes.NewReader(file))
	r.Comment, r.FieldsPerRecord = '#', 4
	records, err := r.ReadAll()
	if err != nil {
		return nil, fmt.Errorf("tracks.csv: %w", err)
	}
	tracks := make(map[string][]ride)
	for _, record := range records {
		line, a, b := record[0], record[1], record[2]
		minutes, err := strconv.Atoi(record[3])
		if err != nil {
			return nil, fmt.Errorf("tracks.csv, %s to %s: %w", a, b, err)
		}
		tracks[a] = append(tracks[a], ride{line, a, b, minutes})
		tracks[b] = append(tracks[b], ride{line, b, a, minutes})
	}
	return tracks, nil
}

// quickest is Dijkstra's search, in which a place is a stop and the line one came by.
func quickest(tracks map[string][]ride, from, to string, change int) (journey, bool) {
	var open []journey
	for _, first := range tracks[from] {
		open = append(open, journey{first.Minutes, []ride{first}})
	}
	seen := make(map[[2]string]bool)
	for len(open) > 0 && from != to {
		slices.SortStableFunc(open, func(a, b journey) int { return a.Minutes - b.Minutes })
		j, last := open[0], open[0].Rides[len(open[0].Rides)-1]
		open = open[1:]
		if last.To == to {
			return j, true
		}
		if place := [2]string{last.To, last.Line}; !seen[place] {
			seen[place] = true
			for _, next := range tracks[last.To] {
				open = append(open, j.then(next, change))
			}
		}
	}
	return journey{}, false
}

// then returns the journey with one more stretch.
func (j journey) then(next ride, change int) journey {
	rides := slices.Clone(j.Rides)
	if last := &rides[len(rides)-1]; last.Line == next.Line {
		last.To, last.Minutes = next.To, last.Minutes+next.Minutes
		return journey{j.Minutes + next.Minutes, rides}
	}
	return journey{j.Minutes + change + next.Minutes, append(rides, next)}
}
