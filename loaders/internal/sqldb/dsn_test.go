package sqldb

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringfill/ringfill/internal/dbtest"
	"github.com/ringfill/ringfill/internal/testkit"
)

func TestBadDSNsSayWhyAndKeepThePassword(t *testing.T) {
	dir := t.TempDir()
	for dsn, want := range map[string]string{
		"app:hunter2@tcp(db)/shop":                         "starts with postgres://",
		"postgres://app:hunter2%zz@db/shop":                "percent-encode",
		"postgres://app:1/hunter2@db/shop":                 "percent-encode",
		"postgres://app:hunter2@db/shop?sslmode=maybe":     "sslmode",
		"postgres://app:hunter2@db/shop?pool_max_conns=0":  "between 1 and 1024",
		"mysql://app:hunter2#@db/shop":                     "percent-encode",
		"mysql://app:hunter2@db/shop?multiStatements=true": "multiStatements in the DSN",
		"mysql://app:hunter2@db/shop?charset=gbk":          "utf8mb4",
		"mysql://app:hunter2@db/shop?tls=yes":              "want true",
		"sqlite:" + filepath.Join(dir, "absent.db"):        "does not exist",
		"sqlite:" + dir:                 "is not a file",
		"sqlite::memory:":               "name a database file",
		dbtest.SQLite(t).DSN + "?vfs=x": "vfs in the DSN",
	} {
		_, err := Open(Config{DSN: dsn, Write: true})
		if wantError(t, err, want); err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the password is in %q", err)
		}
	}
}

func TestServerThatIsDownIsUnreachable(t *testing.T) {
	addr := testkit.FreeAddr(t)
	for _, dsn := range []string{"postgres://app@" + addr + "/shop", "mysql://app@tcp(" + addr + ")/shop?parseTime=true"} {
		_, err := open(t, dsn, false).Probe(t.Context())
		if !errors.Is(err, ErrUnreachable) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s: %v", dsn, err)
		}
	}
}
