// Package page holds the status page: one document with no outside assets, which
// draws what it reads from /v1/status.
package page

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"strings"
)

var (
	//go:embed index.html
	html string
	//go:embed style.css
	style string
	//go:embed draw.js
	drawScript string
	//go:embed app.js
	appScript string
)

// Render returns the page, and a Content-Security-Policy that lets it run its own
// script and style, talk to its own node, and do nothing else.
func Render() (document []byte, policy string) {
	// A browser hashes the text after turning CRLF, which a checkout may have, into LF.
	unix := strings.NewReplacer("\r\n", "\n").Replace
	css, js := unix(style), unix(drawScript+appScript)
	filled := strings.NewReplacer("<style>", "<style>"+css, "<script>", "<script>"+js).Replace(html)
	return []byte(filled), "default-src 'none'; style-src " + source(css) + "; script-src " + source(js) +
		"; img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
}

func source(text string) string {
	digest := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(digest[:]) + "'"
}
