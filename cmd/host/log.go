package main

import (
	"log/slog"

	"github.com/ringfill/ringfill/internal/config"
)

// logger returns a logger on standard error, and the level that a reload moves.
func (a *app) logger(cfg config.Log) (*slog.Logger, *slog.LevelVar) {
	level := new(slog.LevelVar)
	_ = level.UnmarshalText([]byte(cfg.Level)) // one of config.LogLevels, all of which slog knows
	options := &slog.HandlerOptions{Level: level}
	if cfg.Format == "json" {
		return slog.New(slog.NewJSONHandler(a.stderr, options)), level
	}
	if a.stderr.IsTerminal() {
		return slog.New(a.stderr.Handler(level)), level
	}
	return slog.New(slog.NewTextHandler(a.stderr, options)), level
}
