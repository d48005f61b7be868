package sqldb

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfill/ringfill/internal/hostcall"
)

const (
	maxStatement = 256 << 10
	maxArgs      = 32766 // SQLite's limit, the lowest of the three
)

// A Statement is one SQL statement that a DB's grant allows.
type Statement struct {
	// Verb is the first keyword, in lower case.
	Verb string
	// Params is how many arguments it takes.
	Params int
	// Numbered tells $1 and ?1 from the plain ?.
	Numbered bool

	text string // with the database's own placeholders
	// slots lists the placeholders for MySQL, which cannot number them.
	slots []slot
	// operators is the text to run if no argument is given, and the question marks
	// must therefore be PostgreSQL's JSON operators.
	operators string
}

// A slot is one ? in a statement's text.
type slot struct {
	at, arg  int
	compared bool // it stands beside "=" or alone in an IN list
}

// Parse checks that sql is one statement that the grant allows. Its placeholders
// are all ? or all numbered, as $1 or ?1, on every database.
func (db *DB) Parse(sql string) (*Statement, error) {
	return parse(db.dialect, db.write, sql)
}

func parse(d dialect, write bool, sql string) (*Statement, error) {
	if len(sql) > maxStatement {
		return nil, fmt.Errorf("the statement is over the limit of %d bytes; pass data as arguments", maxStatement)
	}
	if strings.ContainsRune(sql, 0) {
		return nil, errors.New("the statement holds a NUL byte; pass data as arguments")
	}
	all := slices.Collect(tokens(d, sql))
	if i := slices.IndexFunc(all, isSemicolon); i >= 0 {
		if slices.ContainsFunc(all[i:], func(t token) bool { return !isSemicolon(t) }) {
			return nil, denied("a call runs one statement, and this holds more; make a call for each")
		}
		sql, all = sql[:all[i].start], all[:i]
	}
	verb, err := permit(d, write, sql, all)
	if err != nil {
		return nil, err
	}
	st := &Statement{Verb: verb}
	return st, st.setText(d, sql, all)
}

func isSemicolon(t token) bool { return t.text == ";" }

// setText rewrites the placeholders as the database spells them.
func (st *Statement) setText(d dialect, sql string, all []token) error {
	st.Numbered = slices.ContainsFunc(all, func(t token) bool { return t.kind == tokenParam && t.text != "?" })
	var text strings.Builder
	copied := 0
	for i, t := range all {
		if t.kind != tokenParam || d == postgres && st.Numbered && t.text == "?" {
			continue
		}
		n := st.Params + 1
		if st.Numbered {
			var err error
			if n, err = strconv.Atoi(t.text[1:]); err != nil || n < 1 {
				return errors.New("write the placeholders all as ? or all with numbers, from $1 up")
			}
		}
		if n > maxArgs {
			return fmt.Errorf("the statement is over the limit of %d arguments", maxArgs)
		}
		st.Params = max(st.Params, n)
		text.WriteString(sql[copied:t.start])
		copied = t.start + len(t.text)
		// The spaces keep a placeholder from joining a neighbour, as in LIMIT?.
		switch d {
		case postgres:
			fmt.Fprintf(&text, " $%d ", n)
		case sqlite:
			fmt.Fprintf(&text, " ?%d ", n)
		case mysql:
			text.WriteString(" ? ")
			st.slots = append(st.slots, slot{at: text.Len() - len("? "), arg: n - 1, compared: isCompared(all, i)})
		}
	}
	st.text = text.String() + sql[copied:]
	if d == postgres && !st.Numbered && st.Params > 0 {
		st.operators = sql
	}
	return nil
}

func isCompared(all []token, i int) bool {
	is := func(offset int, text string) bool {
		return i+offset >= 0 && i+offset < len(all) && strings.EqualFold(all[i+offset].text, text)
	}
	return is(-1, "=") || is(1, "=") || is(-2, "=") && is(-1, ">") || is(-2, "in") && is(-1, "(") && is(1, ")")
}

// bind returns the statement and the arguments to send for args.
func (st *Statement) bind(args []hostcall.Cell) (*Statement, []hostcall.Cell, error) {
	switch {
	case len(args) == 0 && st.operators != "":
		return &Statement{Verb: st.Verb, text: st.operators}, nil, nil
	case len(args) != st.Params:
		return nil, nil, fmt.Errorf("the statement takes %d arguments and was given %d", st.Params, len(args))
	case st.slots == nil:
		return st, args, nil
	}
	var text strings.Builder
	ordered, copied := make([]hostcall.Cell, len(st.slots)), 0
	for i, s := range st.slots {
		// MariaDB looks a bare '1abc' up in a numeric index as 1 without the warning
		// that checkCoercion needs. It warns of an expression, and still uses the index.
		if ordered[i] = args[s.arg]; s.compared && ordered[i].Kind == hostcall.KindText {
			text.WriteString(st.text[copied:s.at] + "COALESCE(?)")
			copied = s.at + 1
		}
	}
	return &Statement{Verb: st.Verb, text: text.String() + st.text[copied:]}, ordered, nil
}
