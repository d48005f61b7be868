package config

import (
	"fmt"
	"strconv"
)

// Error is a mistake in a config file. Its text is one line, and never holds
// the value of a field that may be secret.
type Error struct {
	File  string // as the caller of Load spelled it
	Line  int    // zero if the mistake has no line
	Field string // such as groups.users.ttl; empty if it has no field
	Cause string // what is wrong, then what to do
}

// Error returns "FILE:LINE: FIELD: CAUSE", without the parts that are unknown.
func (e *Error) Error() string {
	text := e.File
	if e.Line > 0 {
		text += ":" + strconv.Itoa(e.Line)
	}
	if e.Field != "" {
		text += ": " + e.Field
	}
	return text + ": " + e.Cause
}

func lineError(line int, format string, args ...any) error {
	return &Error{Line: line, Cause: fmt.Sprintf(format, args...)}
}
