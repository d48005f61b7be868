package sqldb

import (
	"iter"
	"strings"
)

// A dialect is a database's way of spelling SQL.
type dialect uint8

const (
	postgres dialect = iota
	mysql
	sqlite
)

type tokenKind uint8

const (
	tokenWord   tokenKind = iota // a keyword or a bare name
	tokenName                    // a quoted name, with its quotes
	tokenString                  // a string constant
	tokenParam                   // ?, ?1 or $1
	tokenOther                   // a run of digits, or any other single byte
)

type token struct {
	kind  tokenKind
	start int
	text  string
}

// tokens splits a statement as the database would, leaving out spaces and
// comments. It never fails: an unclosed quote runs to the end, and the database
// will object to it.
func tokens(d dialect, sql string) iter.Seq[token] {
	return func(yield func(token) bool) {
		// escapes holds while a PostgreSQL E'...' string goes on, which it does
		// through any string that follows it.
		escapes := false
		for i := 0; i < len(sql); {
			if n := d.blank(sql[i:]); n > 0 {
				i += n
				continue
			}
			kind, n := d.next(sql[i:], escapes)
			t := token{kind, i, sql[i : i+n]}
			i += n
			escapes = d == postgres && (kind == tokenString && escapes ||
				(t.text == "E" || t.text == "e") && strings.HasPrefix(sql[i:], "'"))
			if !yield(t) {
				return
			}
		}
	}
}

// blank returns the length of the space or comment that s starts with, if any.
func (d dialect) blank(s string) int {
	const bom = "\ufeff"
	switch {
	case s[0] <= ' ':
		return 1
	case d == sqlite && strings.HasPrefix(s, bom):
		return len(bom)
	case d == postgres && strings.HasPrefix(s, "--"):
		return span(s, func(b byte) bool { return b != '\n' && b != '\r' })
	case d == sqlite && strings.HasPrefix(s, "--"),
		d == mysql && (s[0] == '#' || strings.HasPrefix(s, "--") && (len(s) == 2 || s[2] <= ' ')):
		return through(s, 1, "\n")
	case !strings.HasPrefix(s, "/*"):
		return 0
	case d != postgres:
		return through(s, 2, "*/")
	}
	for i, depth := 0, 0; i+1 < len(s); i++ { // PostgreSQL's comments nest
		switch s[i : i+2] {
		case "/*":
			depth, i = depth+1, i+1
		case "*/":
			if depth, i = depth-1, i+1; depth == 0 {
				return i + 1
			}
		}
	}
	return len(s)
}

// next returns the kind and length of the token that s starts with.
func (d dialect) next(s string, escapes bool) (tokenKind, int) {
	switch c := s[0]; {
	case c == '\'', c == '"' && d == mysql:
		return tokenString, quoted(s, escapes || d == mysql)
	case c == '"', c == '`' && d != postgres:
		return tokenName, quoted(s, false)
	case c == '[' && d == sqlite:
		return tokenName, through(s, 1, "]")
	case c == '?', c == '$' && len(s) > 1 && isDigit(s[1]):
		return tokenParam, 1 + span(s[1:], isDigit)
	case c == '$' && d == postgres:
		if n := 1 + span(s[1:], func(b byte) bool { return isLetter(b) || isDigit(b) }); n < len(s) && s[n] == '$' {
			return tokenString, through(s, n+1, s[:n+1])
		}
	case isDigit(c):
		return tokenOther, span(s, isDigit)
	case isLetter(c):
		return tokenWord, span(s, inWord)
	}
	return tokenOther, 1
}

// quoted returns the length of the quoted text that s starts with.
func quoted(s string, escapes bool) int {
	for i := 1; i < len(s); i++ {
		switch {
		case s[i] == '\\' && escapes, s[i] == s[0] && i+1 < len(s) && s[i+1] == s[0]:
			i++
		case s[i] == s[0]:
			return i + 1
		}
	}
	return len(s)
}

// through returns the length of s through the first end at or after from.
func through(s string, from int, end string) int {
	if i := strings.Index(s[from:], end); i >= 0 {
		return from + i + len(end)
	}
	return len(s)
}

func span(s string, in func(byte) bool) int {
	n := 0
	for n < len(s) && in(s[n]) {
		n++
	}
	return n
}

func isDigit(b byte) bool  { return '0' <= b && b <= '9' }
func isLetter(b byte) bool { return 'a' <= b|0x20 && b|0x20 <= 'z' || b == '_' || b >= 0x80 }
func inWord(b byte) bool   { return isLetter(b) || isDigit(b) || b == '$' }
