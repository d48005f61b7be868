//go:build linux

package main

import (
	"database/sql"
	"errors"
	"fmt"

	_ "modernc.org/sqlite"
)

// A table keeps every value that was ever written, so that a lost write and a
// repeated one both show afterwards. It refuses a write that a later one has
// overtaken, as any origin must whose writers can time out.
const (
	schema = `
CREATE TABLE %[1]s (key TEXT, value BLOB, version INTEGER AS (CAST(CAST(substr(value, 1, %[2]d) AS TEXT) AS INTEGER)) STORED);
CREATE INDEX %[1]s_by_key ON %[1]s (key, version);
CREATE TRIGGER %[1]s_in_order BEFORE INSERT ON %[1]s
WHEN EXISTS (SELECT 1 FROM %[1]s WHERE key = NEW.key AND version > NEW.version)
BEGIN SELECT RAISE(ABORT, 'overtaken'); END`
	selectValue = "SELECT value FROM %s WHERE key = ? ORDER BY version DESC LIMIT 1"
	insertValue = "INSERT INTO %s (key, value) VALUES (?, ?)"
)

// A database is the truth behind every group: an SQLite file with a table for each.
type database struct {
	*sql.DB
	path string
}

// createDatabase stores version 1 of each item.
func createDatabase(path string, items []item) (*database, error) {
	pool, err := sql.Open("sqlite", path+"?_pragma=busy_timeout(10000)&_pragma=journal_mode(wal)&_pragma=synchronous(off)")
	if err != nil {
		return nil, err
	}
	pool.SetMaxOpenConns(1) // writers queue here, and not by SQLite's sleeps
	db := &database{pool, path}
	for _, group := range groups() {
		_, failed := db.Exec(fmt.Sprintf(schema, group, versionDigits))
		err = errors.Join(err, failed)
	}
	for _, it := range items {
		if err == nil {
			err = db.write(it, it.value(1))
		}
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

func (db *database) read(it item) (value []byte, err error) {
	err = db.QueryRow(fmt.Sprintf(selectValue, it.group), it.key).Scan(&value)
	return value, err
}

func (db *database) write(it item, value []byte) error {
	_, err := db.Exec(fmt.Sprintf(insertValue, it.group), it.key, value)
	return err
}

// each calls visit with every value that was written.
func (db *database) each(visit func(it item, value []byte)) error {
	for _, group := range groups() {
		if err := db.eachIn(group, visit); err != nil {
			return err
		}
	}
	return nil
}

func (db *database) eachIn(group string, visit func(it item, value []byte)) error {
	rows, err := db.Query("SELECT key, value FROM " + group)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		it := item{group: group}
		var value []byte
		if err := rows.Scan(&it.key, &value); err != nil {
			return err
		}
		visit(it, value)
	}
	return rows.Err()
}
