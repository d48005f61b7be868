package config

import (
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// scalar is a single value of a field that holds no secret. An error from
// parse reads on from the value: "is not a number".
func scalar[T any](into *T, describe schema, parse func(string) (T, error)) shape {
	return shape{
		read: func(n *node) error {
			if err := n.want(scalarNode); err != nil {
				return err
			}
			value, err := parse(strings.TrimSpace(n.text))
			if err != nil {
				return n.errorf("%s %v", n.shown(), err)
			}
			*into = value
			return nil
		},
		schema: func() *schema { return new(describe) },
	}
}

// text is a single value taken as it is written. No error shows it.
func text(into *string) shape {
	return shape{
		read: func(n *node) error {
			*into = n.text
			return n.want(scalarNode)
		},
		schema: func() *schema { return &schema{Type: []string{"string", "number", "boolean"}} },
	}
}

// headerValue is a text that travels in an HTTP header. It loses the line end
// that a secret read from a file tends to have.
func headerValue(into *string) shape {
	return text(into).then(func(n *node) error {
		*into = strings.TrimSpace(*into)
		if strings.ContainsFunc(*into, unicode.IsControl) {
			return n.errorf("holds a line break or control character, which cannot be sent in a header")
		}
		return nil
	})
}

// stringSchema describes a string, and its default if it has one.
func stringSchema(initial string) schema {
	out := schema{Type: []string{"string"}}
	if initial != "" {
		out.Default = initial
	}
	return out
}

func filePath(into *string, dir string) shape {
	return scalar(into, stringSchema(""), func(s string) (string, error) { return absolute(s, dir) })
}

func absolute(path, dir string) (string, error) {
	if path == "" {
		return "", errors.New("is not a path")
	}
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("starts with ~, but %w", err)
		}
		return filepath.Join(home, rest), nil
	}
	if filepath.IsAbs(path) {
		return filepath.Clean(path), nil
	}
	return filepath.Join(dir, path), nil
}

func choice(into *string, choices ...string) shape {
	describe := stringSchema(*into)
	describe.AnyOf = []*schema{{Enum: choices}, {Pattern: variablePattern}}
	return scalar(into, describe, func(s string) (string, error) { return Choose(s, choices...) })
}

// Choose returns the choice that s spells, in any case. Its error reads on from
// the value, as in `"lur" is not lru or adaptive`.
func Choose(s string, choices ...string) (string, error) {
	if s = strings.ToLower(s); slices.Contains(choices, s) {
		return s, nil
	}
	return "", fmt.Errorf("is not %s", orList(choices))
}

func orList(words []string) string {
	last := len(words) - 1
	if last == 0 {
		return words[0]
	}
	return strings.Join(words[:last], ", ") + " or " + words[last]
}

func boolean(into *bool) shape {
	return scalar(into, schema{Type: []string{"boolean", "string"}, Default: *into}, func(s string) (bool, error) {
		switch strings.ToLower(s) {
		case "true", "yes", "on", "1":
			return true, nil
		case "false", "no", "off", "0":
			return false, nil
		}
		return false, errors.New("is not true or false")
	})
}

func integer(into *int, least, most int) shape {
	describe := schema{
		Type: []string{"integer", "string"}, Default: *into,
		Minimum: new(least), Maximum: new(most), Pattern: `^\d[\d_]*$|` + variablePattern,
	}
	return scalar(into, describe, func(s string) (int, error) {
		v, err := strconv.Atoi(strings.TrimSuffix(strings.ReplaceAll(s, "_", ""), ".0"))
		if err != nil || v < least || v > most {
			return 0, fmt.Errorf("is not a whole number from %d to %d", least, most)
		}
		return v, nil
	})
}

// share is a fraction below one, or a percentage.
func share(into *float64) shape {
	describe := schema{
		Type: []string{"number", "string"}, Default: *into,
		Minimum: new(0), Below: new(1), Pattern: `^[\d.]+ ?%?$|` + variablePattern,
	}
	return scalar(into, describe, func(s string) (float64, error) {
		digits, isPercent := strings.CutSuffix(s, "%")
		v, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
		if isPercent {
			v /= 100
		}
		if err == nil && v >= 0 && v < 1 {
			return v, nil
		}
		return 0, errors.New("is not a share from 0 to below 1; write it like 0.1 or 10%")
	})
}

func digest(into *string) shape {
	return scalar(into, stringSchema(""), func(s string) (string, error) {
		s = strings.TrimPrefix(strings.ToLower(s), "sha256:")
		if _, err := hex.DecodeString(s); err != nil || len(s) != 64 {
			return "", errors.New("is not 64 hex digits; `ringfill build` and sha256sum print them")
		}
		return s, nil
	})
}
