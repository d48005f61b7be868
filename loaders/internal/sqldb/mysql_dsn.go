package sqldb

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"

	driver "github.com/go-sql-driver/mysql"
)

// tcpAddress matches the address as the Go driver's own DSNs write it.
var tcpAddress = regexp.MustCompile(`([@/])tcp\(([^()]*)\)/`)

func mysqlSource(cfg Config) (source, error) {
	u, err := url.Parse(tcpAddress.ReplaceAllString(cfg.DSN, "$1$2/"))
	if err != nil || strings.Contains(u.Path+u.Fragment, "@") {
		return source{}, errBadURL
	}
	params, err := url.ParseQuery(u.RawQuery)
	if err != nil || strings.Contains(u.RawQuery, "@") {
		return source{}, errBadURL
	}
	config := driver.NewConfig()
	config.User, config.DBName = u.User.Username(), strings.TrimPrefix(u.Path, "/")
	config.Passwd, _ = u.User.Password()
	config.Net, config.Addr = "tcp", net.JoinHostPort(cmp.Or(u.Hostname(), "localhost"), cmp.Or(u.Port(), "3306"))
	config.TLSConfig = "preferred"
	config.Logger = &driver.NopLogger{}
	config.ClientFoundRows = true // an UPDATE counts the rows it matched, as elsewhere
	config.MaxAllowedPacket = 0   // ask the server
	config.Params = map[string]string{"time_zone": "'+00:00'", "autocommit": "1"}
	if cfg.Write {
		config.Params["autocommit"] = "0" // see mysqlConn.run
	}
	for name := range params {
		if err := setMySQLParam(config, name, params.Get(name)); err != nil {
			return source{}, fmt.Errorf("%s in the DSN: %w", name, err)
		}
	}
	// A TINYINT(1) can hold 2, which a bool would lose.
	if err := config.Apply(driver.TinyInt1IsBool(false), driver.Charset("utf8mb4", config.Collation)); err != nil {
		return source{}, err
	}
	if _, err := driver.NewConnector(config); err != nil {
		return source{}, err
	}
	return source{
		name:    "MySQL at " + config.Addr + "/" + config.DBName,
		dialect: mysql,
		conns:   params.Get(connsParam),
		connect: func(ctx context.Context) (conn, error) { return connectMySQL(ctx, cfg, config) },
	}, nil
}

// setMySQLParam takes a chosen few of the driver's parameters. Others, such as
// multiStatements and allowAllFiles, would undo what this package promises.
func setMySQLParam(config *driver.Config, name, value string) (err error) {
	switch name {
	case connsParam, "parseTime": // times are always parsed
	case "charset":
		if !strings.HasPrefix(value, "utf8") {
			return errors.New("the connection is always utf8mb4; remove it")
		}
	case "collation":
		config.Collation = value
	case "socket":
		config.Net, config.Addr = "unix", value
	case "timeout":
		config.Timeout, err = time.ParseDuration(value)
	case "allowCleartextPasswords":
		config.AllowCleartextPasswords = value == "true"
	case "tls":
		if value != "true" && value != "false" && value != "skip-verify" && value != "preferred" {
			return errors.New("want true, false, skip-verify or preferred")
		}
		config.TLSConfig = value
	case "ssl-ca":
		pem, err := os.ReadFile(value)
		if err != nil {
			return err
		}
		config.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
		if !config.TLS.RootCAs.AppendCertsFromPEM(pem) {
			return fmt.Errorf("%s holds no PEM certificate", value)
		}
	default:
		return errors.New("not one of tls, ssl-ca, socket, timeout, collation, allowCleartextPasswords and " + connsParam)
	}
	return err
}
