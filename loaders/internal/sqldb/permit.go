package sqldb

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/ringfill/ringfill/internal/hostcall"
)

func denied(format string, args ...any) error {
	return fmt.Errorf("%w: %s", hostcall.ErrDenied, fmt.Sprintf(format, args...))
}

func deniedName(name string) error {
	return denied("%.64s reaches beyond the tables, to files, sessions or the server, and no grant allows that", name)
}

// permit returns the statement's verb if the grant allows the statement.
func permit(d dialect, write bool, sql string, all []token) (verb string, err error) {
	first := slices.IndexFunc(all, func(t token) bool { return t.text != "(" })
	if first < 0 {
		return "", errors.New("the statement is empty")
	}
	verb = strings.ToLower(all[first].text)
	reads, defines := false, false
	switch verb {
	case "select", "with", "values", "table":
		reads = true // or the database will refuse it
	case "insert", "update", "delete", "replace", "merge", "truncate", "call":
	case "create", "alter", "drop":
		if defines = true; first+1 == len(all) || !tableOrIndex.MatchString(all[first+1].text) {
			return "", denied("%s may be used on tables and indexes only, and no grant allows more", strings.ToUpper(verb))
		}
	default:
		return "", denied("a statement reads or changes tables, and no grant allows one that starts with %.32s", strings.ToUpper(verb))
	}
	switch d {
	case postgres:
		err = permitPostgres(all)
	case mysql:
		err = permitMySQL(sql, defines)
	case sqlite:
		err = permitSQLite(all)
	}
	if err == nil && !reads && !write {
		err = ErrReadOnly
	}
	return verb, err
}

var tableOrIndex = regexp.MustCompile(`(?i)^(table|index|unique)$`)

// postgresNames matches the functions and views of PostgreSQL and its contrib
// modules that no statement may name. A name is refused wherever it stands,
// since x.f calls f(x) too.
var postgresNames = lazyPattern(`(?i)^(` + strings.Join([]string{
	// They open files.
	`pg_(read|ls|file|logdir|hba|ident)_.*`, `pg_stat_file`, `pg_current_logfile`, `pg_show_all_file_settings`,
	`pg_get_wal_(record|stats|block).*`, `lo_(import|export)`, `autoprewarm_.*`,
	// They run SQL, or read a relation, that is named in a string.
	`(query|cursor|table|schema|database)_to_xml.*`, `ts_(stat|rewrite)`, `dblink.*`, `crosstab\d?`, `connectby`, `xpath_table`,
	// They change the session, for later calls too.
	`set_config`, `pg_settings`, `pg_(try_)?advisory_lock.*`,
	// They change the server, even from a read-only transaction.
	`pg_(terminate|cancel)_backend`, `pg_(reload_conf|promote|switch_wal|rotate_logfile.*|start_backup|stop_backup)`,
	`pg_(create|copy|drop|backup|replication|logical|wal_replay|log)_.*`, `pg_stat_.*reset.*`, `pg_truncate_visibility_map`,
	`heap_force_.*`,
}, "|") + `)$`)

func permitPostgres(all []token) error {
	for i, t := range all {
		if t.kind != tokenWord && t.kind != tokenName {
			continue
		}
		if name := strings.Trim(t.text, `"`); postgresNames().MatchString(name) {
			return deniedName(name)
		}
		if t.kind == tokenName && i >= 2 && all[i-2].start == t.start-2 && strings.EqualFold(all[i-2].text+all[i-1].text, "U&") {
			return denied(`a name written as U&"..." cannot be checked; write it plainly`)
		}
	}
	return nil
}

// MySQL's words are looked for in the whole text, strings and comments included,
// because where a string ends depends on the server's sql_mode.
var (
	mysqlWords      = wordPattern("outfile", "dumpfile", anyAccents("load_file"), anyAccents("execute_prepared_stmt"))
	mysqlTableWords = wordPattern("engine", "directory")
	mysqlRunComment = regexp.MustCompile(`/\*[Mm]?!`)
)

// lazyPattern spares every start of the program the milliseconds that these
// patterns take to compile.
func lazyPattern(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

func wordPattern(words ...string) func() *regexp.Regexp {
	return lazyPattern(`(?i)(?:^|[^a-z_])(` + strings.Join(words, "|") + `)(?:$|\W)`)
}

// anyAccents returns a pattern for a routine's name, which MySQL may look up by
// a collation that ignores accents.
func anyAccents(name string) string {
	var pattern strings.Builder
	for _, r := range name {
		if r == '_' {
			pattern.WriteRune(r)
		} else {
			fmt.Fprintf(&pattern, `[%c\x{80}-\x{1fff}]`, r)
		}
	}
	return pattern.String()
}

func permitMySQL(sql string, defines bool) error {
	if mysqlRunComment.MatchString(sql) {
		return denied("a /*! comment is run by the server and cannot be checked; write the statement plainly")
	}
	match := mysqlWords().FindStringSubmatch(sql)
	if match == nil && defines {
		match = mysqlTableWords().FindStringSubmatch(sql)
	}
	if match != nil {
		return deniedName(match[1])
	}
	return nil
}

// permitSQLite refuses named parameters, which may hold a quote, as in $a('),
// and could so hide a second statement. The authorizer does the rest.
func permitSQLite(all []token) error {
	for _, t := range all {
		if t.kind == tokenOther && strings.Contains("$:@#", t.text) {
			return errors.New("named placeholders are not supported; write ? or $1")
		}
	}
	return nil
}
