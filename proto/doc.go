// Package proto holds the schemas of Ringfill's protocols. It exports nothing:
// the Go code of a schema lives where its go_package option says.
//
// After changing a schema, run this, which needs only Go:
//
//	go generate ./proto
package proto

//go:generate go run ./internal/generate
