package config

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
)

var (
	reference = regexp.MustCompile(`(?s)^\$\{([A-Za-z_]\w*)(:-.*)?\}$`)
	braceless = regexp.MustCompile(`^(Bearer |Basic )?\$[A-Z_][A-Z0-9_]*$`)
)

// cutReference splits s around its first "${...}". Braces nest, so a default
// may hold {key} or another reference. If the line ends before the reference
// does, ref runs to the end of the line and closed is false.
func cutReference(s string) (before, ref, after string, closed bool) {
	start := strings.Index(s, "${")
	if start < 0 {
		return s, "", "", true
	}
	depth, end := 0, start
	for ; end < len(s) && s[end] != '\n'; end++ {
		switch s[end] {
		case '{':
			depth++
		case '}':
			if depth--; depth == 0 {
				return s[:start], s[start : end+1], s[end+1:], true
			}
		}
	}
	return s[:start], s[start:end], s[end:], false
}

// expand replaces ${VAR} and ${VAR:-default} in one value; "$${" is a literal
// "${". What a variable holds is never parsed or expanded again.
func expand(value string, depth int) (string, error) {
	if braceless.MatchString(value) {
		// Taken literally, this would make a token of the variable's name.
		return "", errors.New("a variable needs braces: write ${NAME}, not $NAME")
	}
	if depth > maxDepth {
		return "", fmt.Errorf("variable defaults are nested more than %d deep", maxDepth)
	}
	var out strings.Builder
	for value != "" {
		before, ref, after, _ := cutReference(value)
		value = after
		out.WriteString(before)
		switch {
		case ref == "":
		case strings.HasSuffix(before, "$"):
			out.WriteString(ref[1:])
		default:
			text, err := resolve(ref, depth)
			if err != nil {
				return "", err
			}
			out.WriteString(text)
		}
		if out.Len() > maxExpandedBytes {
			return "", errTooMuchExpansion()
		}
	}
	return out.String(), nil
}

func resolve(ref string, depth int) (string, error) {
	parts := reference.FindStringSubmatch(ref)
	if parts == nil {
		return "", errors.New("a variable is written ${NAME} or ${NAME:-default}; for a literal ${ write $${")
	}
	name := parts[1]
	fallback, hasFallback := strings.CutPrefix(parts[2], ":-")
	value, isSet := os.LookupEnv(name)
	switch {
	case value != "":
		return value, nil
	case hasFallback:
		return expand(fallback, depth+1)
	case isSet:
		// An empty token would turn a check off, and nobody would notice.
		return "", fmt.Errorf("the environment variable %s is empty; give it a value, or write ${%[1]s:-} if empty is meant", name)
	}
	return "", fmt.Errorf("the environment variable %s is not set; export it, or write ${%[1]s:-default}", name)
}

func errTooMuchExpansion() error {
	return fmt.Errorf("aliases and variables expand to more than %d values or %d MiB", maxExpandedNodes, maxExpandedBytes>>20)
}
