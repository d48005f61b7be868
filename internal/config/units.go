package config

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	day = 24 * time.Hour
	// maxDuration keeps sums of durations far from overflow.
	maxDuration = 3650 * day

	numberPattern = `(\d+(?:\.\d+)?|\.\d+)`
)

var (
	bareNumber = regexp.MustCompile(`^` + numberPattern + `$`)
	term       = regexp.MustCompile(`^` + numberPattern + `[ \x{a0}]*([a-zA-Zµ]*) *`)
)

func size(into *int64, least, most int64) shape {
	describe := stringSchema("")
	describe.Pattern = `^[\d.]+ *[A-Za-z]+$|` + variablePattern
	if *into != 0 {
		describe.Default = FormatSize(*into)
	}
	return scalar(into, describe, func(s string) (int64, error) {
		if bareNumber.MatchString(s) {
			return 0, errors.New("has no unit; add B, KiB, MiB or GiB")
		}
		parts := term.FindStringSubmatch(s)
		if parts == nil || parts[0] != s || sizeUnit(parts[2]) == 0 {
			return 0, errors.New("is not a size; write it like 64MiB, 256MB or 1.5GiB")
		}
		bytes := number(parts[1]) * sizeUnit(parts[2])
		if bytes < float64(least) || bytes > float64(most) {
			return 0, fmt.Errorf("is not between %s and %s", FormatSize(least), FormatSize(most))
		}
		return int64(math.Round(bytes)), nil
	})
}

// number parses a match of numberPattern. One too large becomes +Inf, which
// every range check refuses.
func number(digits string) float64 {
	v, _ := strconv.ParseFloat(digits, 64)
	return v
}

// sizeUnit returns the bytes in a unit, or zero. MB is decimal, as in SI. A lone
// letter is binary, as in nginx, Docker and the JVM.
func sizeUnit(unit string) float64 {
	unit = strings.ToLower(unit)
	if unit == "b" || unit == "byte" || unit == "bytes" {
		return 1
	}
	for i, prefix := range []string{"k", "m", "g", "t"} {
		switch unit {
		case prefix, prefix + "i", prefix + "ib":
			return math.Pow(1024, float64(i+1))
		case prefix + "b":
			return math.Pow(1000, float64(i+1))
		}
	}
	return 0
}

// FormatSize writes bytes as a config would, to one decimal: 64MiB, 1.5KiB.
func FormatSize(bytes int64) string {
	units := []string{"B", "KiB", "MiB", "GiB", "TiB"}
	v := float64(bytes)
	for v >= 1024 && len(units) > 1 {
		v, units = v/1024, units[1:]
	}
	return strings.TrimSuffix(strconv.FormatFloat(v, 'f', 1, 64), ".0") + units[0]
}

// duration is a time of at least least. If that is zero, a bare 0 will do.
func duration(into *time.Duration, least time.Duration) shape {
	return scalar(into, durationSchema(*into, ""), func(s string) (time.Duration, error) {
		d, err := ParseDuration(s)
		if err == nil && d < least {
			return 0, fmt.Errorf("is less than the minimum of %v", least)
		}
		return d, err
	})
}

// lifetime is a duration or "never", which is kept as zero. A written zero is
// refused: some mean "for ever" by it and others "do not cache".
func lifetime(into *time.Duration) shape {
	return scalar(into, durationSchema(*into, "^never$|"), func(s string) (time.Duration, error) {
		if strings.EqualFold(s, "never") {
			return 0, nil
		}
		d, err := ParseDuration(s)
		if err != nil {
			return 0, fmt.Errorf("%w, or write never", err)
		}
		if d < time.Millisecond {
			return 0, errors.New("is less than the minimum of 1ms; for entries that do not expire, write never")
		}
		return d, nil
	})
}

func durationSchema(initial time.Duration, alsoPattern string) schema {
	return schema{
		Type:    []string{"string", "integer"},
		Default: strings.Replace(initial.String(), "m0s", "m", 1),
		Pattern: alsoPattern + `^0$|^([\d.]+ *[A-Za-zµ]+ *)+$|` + variablePattern,
		Minimum: new(0), Maximum: new(0),
	}
}

// ParseDuration reads a duration as a config spells it: 30s, 1h30m, 1d, 5 min.
// Its error reads on from the value.
func ParseDuration(s string) (time.Duration, error) {
	if bareNumber.MatchString(s) {
		if number(s) == 0 {
			return 0, nil
		}
		return 0, errors.New("has no unit; add ms, s, m, h or d")
	}
	var total float64
	for more := true; more; more = s != "" {
		parts := term.FindStringSubmatch(s)
		if parts != nil && parts[2] == "M" {
			return 0, errors.New("could be minutes or months; use m for minutes or d for days")
		}
		if parts == nil || durationUnit(parts[2]) == 0 {
			return 0, errors.New("is not a duration; use the form 500ms, 30s, 1h30m or 1d")
		}
		total += number(parts[1]) * float64(durationUnit(parts[2]))
		s = s[len(parts[0]):]
	}
	if total > float64(maxDuration) {
		return 0, fmt.Errorf("is more than the maximum of %dd; shorten it", int(maxDuration/day))
	}
	return time.Duration(math.Round(total)), nil
}

func durationUnit(unit string) time.Duration {
	switch strings.ToLower(unit) {
	case "ns":
		return time.Nanosecond
	case "us", "µs":
		return time.Microsecond
	case "ms", "msec", "millisecond", "milliseconds":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	case "w", "week", "weeks":
		return 7 * day
	}
	return 0
}
