// Package dbtest gives a test a real database in a temporary folder: a
// PostgreSQL or MariaDB server on loopback, or a SQLite file. A test that needs
// a server which is not installed is skipped. A server takes seconds to set up,
// so share one between subtests.
package dbtest

import (
	"bytes"
	"context"
	"database/sql"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	_ "github.com/jackc/pgx/v5/stdlib" // the driver "pgx"
	_ "modernc.org/sqlite"             // the driver "sqlite"

	"github.com/ringfill/ringfill/internal/testkit"
)

// Password is that of the account in a server's DSN.
const Password = "dbtest-s3cret"

// A Database is empty at first, and is removed when its test ends.
type Database struct {
	// DSN is for a loader. On a server, its account may use every table that Exec
	// creates, and has no other rights.
	DSN string
	// AdminDSN is the same database with every right.
	AdminDSN string
	// DB is the test's own connection, with every right.
	DB *sql.DB
	// Dir is a folder in which the database may read and write files.
	Dir string

	command []string  // starts the server
	stop    os.Signal // stops it without waiting for its clients
	process *os.Process
	exited  chan struct{}
}

// SQLite creates a database file.
func SQLite(t testing.TB) *Database {
	t.Helper()
	d := &Database{Dir: t.TempDir()}
	path := filepath.Join(d.Dir, "shop.db")
	d.DSN, d.AdminDSN = "sqlite:"+path, "sqlite:"+path
	d.open(t, "sqlite", path+"?_pragma=busy_timeout(60000)&_pragma=synchronous(off)")
	d.Exec(t, "VACUUM")
	return d
}

// Postgres starts a PostgreSQL server.
func Postgres(t testing.TB) *Database {
	t.Helper()
	initdb, err := filepath.EvalSymlinks(testkit.Need(t, "initdb", "/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin"))
	check(t, err)
	d, addr := newServer(t), testkit.FreeAddr(t)
	host, port, _ := net.SplitHostPort(addr)
	data := filepath.Join(d.Dir, "data")
	d.setUp(t, initdb, "-D", data, "-U", "admin", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
	check(t, os.WriteFile(filepath.Join(data, "pg_hba.conf"), []byte("host all admin all trust\nhost all all all password\n"), 0o600))

	d.stop = os.Interrupt
	d.command = []string{filepath.Join(filepath.Dir(initdb), "postgres"), "-D", data, "-h", host, "-p", port, "-k", "",
		"-F", "-c", "shared_buffers=16MB", "-c", "dynamic_shared_memory_type=mmap", "-c", "jit=off"}
	d.DSN = "postgres://app:" + Password + "@" + addr + "/postgres?sslmode=disable"
	d.AdminDSN = "postgres://admin@" + addr + "/postgres?sslmode=disable"
	d.open(t, "pgx", d.AdminDSN)
	d.Start(t)
	d.Exec(t, "CREATE ROLE app LOGIN PASSWORD '"+Password+"'",
		"ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO app", "ALTER DEFAULT PRIVILEGES GRANT ALL ON SEQUENCES TO app")
	return d
}

// MariaDB starts a MariaDB server.
func MariaDB(t testing.TB) *Database {
	t.Helper()
	server, install := testkit.Need(t, "mariadbd", "/usr/sbin", "/usr/libexec"), testkit.Need(t, "mariadb-install-db")
	d, addr := newServer(t), testkit.FreeAddr(t)
	host, port, _ := net.SplitHostPort(addr)
	options := []string{"--no-defaults", "--datadir=" + filepath.Join(d.Dir, "data"), "--tmpdir=" + d.Dir,
		"--innodb-log-file-size=8M", "--innodb-buffer-pool-size=32M", "--innodb-flush-log-at-trx-commit=2",
		"--innodb-use-native-aio=0", "--debug-no-sync", "--character-set-server=utf8mb4"}
	d.setUp(t, append(append([]string{install}, options...), "--auth-root-authentication-method=normal", "--skip-name-resolve")...)

	d.stop = syscall.SIGTERM
	d.command = append(append([]string{server}, options...), "--bind-address="+host, "--port="+port,
		"--socket="+filepath.Join(d.Dir, "socket"), "--skip-name-resolve", "--max-allowed-packet=64M")
	d.DSN = "mysql://app:" + Password + "@" + addr + "/test"
	d.AdminDSN = "mysql://root@" + addr + "/test"
	config := mysql.NewConfig()
	config.User, config.Net, config.Addr, config.DBName, config.Logger = "root", "tcp", addr, "test", &mysql.NopLogger{}
	connector, err := mysql.NewConnector(config)
	check(t, err)
	d.keep(t, sql.OpenDB(connector))
	d.Start(t)
	d.Exec(t, "ALTER DATABASE test CHARACTER SET utf8mb4",
		"CREATE USER app@'"+host+"' IDENTIFIED BY '"+Password+"'", "GRANT ALL ON test.* TO app@'"+host+"'")
	return d
}

// Exec runs statements with every right.
func (d *Database) Exec(t testing.TB, statements ...string) {
	t.Helper()
	for _, statement := range statements {
		if _, err := d.DB.Exec(statement); err != nil {
			t.Fatalf("%s: %v", statement, err)
		}
	}
}

// Text returns the single value that a query gives.
func (d *Database) Text(t testing.TB, query string) (text string) {
	t.Helper()
	if err := d.DB.QueryRow(query).Scan(&text); err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	return text
}

// Start starts a server that was stopped, at its old address, and waits until
// it answers.
func (d *Database) Start(t testing.TB) {
	t.Helper()
	cmd := d.cmd(t, d.command)
	var log bytes.Buffer
	cmd.Stdout, cmd.Stderr = &log, &log
	started, exited := make(chan error), make(chan struct{})
	go func() {
		// The kernel stops the server when the thread that started it ends.
		runtime.LockOSThread()
		defer close(exited)
		err := cmd.Start()
		if started <- err; err == nil {
			_ = cmd.Wait() // if it is unexpected, the log says why
		}
	}()
	check(t, <-started)
	d.process, d.exited = cmd.Process, exited
	testkit.Eventually(t, "the database answers", func() bool {
		select {
		case <-exited:
			t.Fatalf("%s exited:\n%s", cmd.Path, &log)
		default:
		}
		ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
		defer cancel()
		return d.DB.PingContext(ctx) == nil
	})
}

// Stop shuts a server down, cutting off its clients, and waits until it has gone.
func (d *Database) Stop() {
	if d.process == nil {
		return
	}
	kill := time.AfterFunc(time.Minute, func() { _ = d.process.Kill() })
	defer kill.Stop()
	if d.process.Signal(d.stop) != nil {
		_ = d.process.Kill() // it has exited, or this is Windows
	}
	<-d.exited
}

func newServer(t testing.TB) *Database {
	// Not t.TempDir, whose parent the server's user may be unable to enter and
	// whose path can be too long for a socket.
	dir, err := os.MkdirTemp("", "dbtest")
	check(t, err)
	d := &Database{Dir: dir}
	t.Cleanup(func() {
		d.Stop()
		check(t, os.RemoveAll(dir))
	})
	return d
}

func (d *Database) cmd(t testing.TB, args []string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = d.Dir
	check(t, confine(cmd))
	return cmd
}

func (d *Database) setUp(t testing.TB, args ...string) {
	t.Helper()
	if out, err := d.cmd(t, args).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", args[0], err, out)
	}
}

func (d *Database) open(t testing.TB, driver, dsn string) {
	db, err := sql.Open(driver, dsn)
	check(t, err)
	d.keep(t, db)
}

func (d *Database) keep(t testing.TB, db *sql.DB) {
	db.SetMaxIdleConns(0) // none goes stale when the server restarts
	d.DB = db
	t.Cleanup(func() { db.Close() })
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
