package main

import (
	"io"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/goreleaser/nfpm/v2"
	"github.com/goreleaser/nfpm/v2/deb"
	"github.com/goreleaser/nfpm/v2/files"
)

// writeDeb packs a staged tree and the systemd unit. Installing the package
// starts nothing.
func (r *release) writeDeb(w io.Writer, t target, tree string) error {
	var contents files.Contents
	add := func(source, destination, kind string, mode fs.FileMode) {
		contents = append(contents, &files.Content{
			Source: source, Destination: destination, Type: kind,
			FileInfo: &files.ContentFileInfo{Mode: mode, MTime: r.time},
		})
	}
	add(filepath.Join(r.root, "deploy", "ringfill.service"), "/usr/lib/systemd/system/ringfill.service", files.TypeFile, 0o644)
	err := eachFile(tree, func(name string, mode fs.FileMode, _ []byte) error {
		switch source := filepath.Join(tree, name); {
		case name == "ringfill":
			add(source, "/usr/bin/ringfill", files.TypeFile, mode)
		case name == "ringfill.yaml", strings.HasPrefix(name, "public/"):
			add(source, "/etc/ringfill/"+name, files.TypeConfigNoReplace, mode)
		case name == "LICENSE":
			add(source, "/usr/share/doc/ringfill/copyright", files.TypeFile, mode)
		default:
			add(source, "/usr/share/doc/ringfill/"+name, files.TypeFile, mode)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return deb.Default.Package(nfpm.WithDefaults(&nfpm.Info{
		Name: "ringfill", Version: r.version, Arch: t.goarch, Platform: t.goos,
		Section: "net", Priority: "optional", License: "Apache-2.0", Maintainer: r.maintainer,
		Description: "distributed read-through cache server\n" +
			"Ringfill serves values over HTTP from a ring of nodes, and fills a miss by\n" +
			"running a sandboxed WebAssembly module or a plugin.",
		MTime: r.time, DisableGlobbing: true,
		Overridables: nfpm.Overridables{
			Contents: contents, Recommends: []string{"ca-certificates"},
			Scripts: nfpm.Scripts{
				PostInstall: filepath.Join(r.root, "deploy", "release", "postinst"),
				PreRemove:   filepath.Join(r.root, "deploy", "release", "prerm"),
			},
		},
	}), w)
}
