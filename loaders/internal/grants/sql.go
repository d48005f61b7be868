package grants

import (
	"context"
	"errors"

	"github.com/ringfill/ringfill/internal/hostcall"
)

func (h *Host) openDatabases(granted map[string]SQL) error {
	if len(granted) > 0 {
		return errors.New("allow.sql: this build has no SQL driver")
	}
	return nil
}

func (h *Host) closeDatabases() error { return nil }

// Query implements [hostcall.Host].
func (h *Host) Query(_ context.Context, grant, _ string, _ []hostcall.Cell) (hostcall.Rows, error) {
	return hostcall.Rows{}, h.noDatabase(grant)
}

// Exec implements [hostcall.Host].
func (h *Host) Exec(_ context.Context, grant, _ string, _ []hostcall.Cell) (hostcall.ExecResult, error) {
	return hostcall.ExecResult{}, h.noDatabase(grant)
}

func (h *Host) noDatabase(grant string) error {
	return deny("no database is granted as %[1]q; to permit it, add allow: {sql: {%[1]s: DSN}}", h.quote(grant))
}
