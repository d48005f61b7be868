package config

import (
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// gluedPair matches name:value and name = value, which YAML reads as one text.
var gluedPair = regexp.MustCompile(`^ *[a-z_]+(:[^/ ]| *=)`)

// unknownField explains an entry that has none of the names known where it stands.
func unknownField(entry *node, names []string) error {
	switch home := homeOf(entry); {
	case entry.parent.path() == "groups.loader" && home != "":
		return entry.parent.errorf("a group's name goes between groups and loader")
	case home != "":
		return entry.errorf("unknown field here; it belongs %s, so check its indentation", home)
	case entry.child("loader") != nil:
		return entry.errorf("unknown field here; a group stands one level under groups, so check its indentation")
	}
	for _, word := range []string{entry.name, ourWordFor(entry.name)} {
		if guess := Nearest(word, names); guess != "" {
			return entry.errorf("unknown field; did you mean %q?", guess)
		}
	}
	return entry.errorf("unknown field; %s", listFields(names))
}

func listFields(names []string) string {
	return "the fields here are " + strings.TrimPrefix(strings.Join(names, ", "), "$schema, ")
}

// ourWordFor translates the names that other servers use.
func ourWordFor(name string) string {
	switch name {
	case "port", "host", "address", "addr", "bind":
		return "listen"
	case "size", "max_size", "cache_size", "capacity":
		return "memory"
	case "expire", "expiry", "max_age":
		return "ttl"
	case "nodes", "members":
		return "peers"
	case "seeds":
		return "join"
	}
	return ""
}

// homeOf says where a field of this name would be known, choosing the place
// nearest to where it stands. It returns "" if there is none.
func homeOf(entry *node) string {
	here := strings.Split(entry.path(), ".")
	here = here[:len(here)-1]
	home, fewestSteps := "", 0
	rootSchema().walk(nil, func(parents []string, name string) {
		if name != entry.name {
			return
		}
		shared := 0
		for shared < min(len(here), len(parents)) && (parents[shared] == here[shared] || parents[shared] == "NAME") {
			shared++
		}
		if steps := len(here) + len(parents) - 2*shared; home == "" || steps < fewestSteps {
			home, fewestSteps = "at the top level", steps
			if len(parents) > 0 {
				home = "under " + strings.Join(slices.Concat(here[:shared], parents[shared:]), ".")
			}
		}
	})
	return home
}

// Nearest returns the choice that word is most likely a slip for, or "".
func Nearest(word string, choices []string) string {
	plain := strings.NewReplacer("_", "", "-", "", " ", "")
	word = plain.Replace(strings.ToLower(word))
	if word == "" || len(word) > maxNameBytes {
		return ""
	}
	best, bestDistance := "", min(len(word)/3+1, 3)+1
	for _, choice := range choices {
		other := plain.Replace(strings.ToLower(choice))
		distance := levenshtein.ComputeDistance(word, other)
		if min(len(word), len(other)) >= 4 && (strings.Contains(word, other) || strings.Contains(other, word)) {
			distance = min(distance, 2) // max_memory for memory
		}
		if distance < bestDistance && distance < len(word) {
			best, bestDistance = choice, distance
		}
	}
	return best
}
