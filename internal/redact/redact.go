// Package redact masks credentials in text that is bound for a log, a reply or
// a page. [Text] finds them by their shape; a [Masker] also knows their values.
package redact

import (
	"cmp"
	"encoding/base64"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Mask stands where a secret was.
const Mask = "***"

// minSecret is the length below which a known secret is not searched for: masking
// every "a" would ruin the text and, by what is left, give the secret away.
const minSecret = 4

var (
	// The match runs to the last "@" of a word, since people leave "@", "/" and
	// "#" in passwords unescaped.
	urlPassword = regexp.MustCompile(`(://[^\s/:@]*:)(\S*)@`)
	urlToken    = regexp.MustCompile(`(://)[^\s/:@?#]+@`)
	portAndPath = regexp.MustCompile(`^(\d+|[\da-fA-F:.]*\](:\d+)?)[/?#]`)
	urlQuery    = regexp.MustCompile(`(://|sqlite:)[^\s?]*\?[^\s"]+`)
	queryValue  = regexp.MustCompile(`([?&][^?&=]*=)[^&]*[^&:,)]`)
	mysqlDSN    = regexp.MustCompile(`([\w.-]+:)[^\s/]\S*(@(?:tcp|unix)\()`)
	keyword     = regexp.MustCompile(`(?i)(\b\w*(?:password|passwd|pwd)=)(?:'(?:\\.|[^'\\])*'|[^\s&"]+)`)
	bearer      = regexp.MustCompile(`(?i)(\bbearer )[\w.~+/=-]{12,}`)
	secretName  = regexp.MustCompile(`(?i)token|secret|passw|pwd|credential|auth|cookie|signature|session|apikey|(^|[_.-])(key|pass|sig)$|(?-i:[a-z]Key$)`)
)

// Text masks what looks like a credential in s: the password or token before a
// URL's host, the values in a URL's query, a DSN's password and a bearer token.
func Text(s string) string {
	if strings.Contains(s, "@") {
		s = urlPassword.ReplaceAllStringFunc(s, maskPassword)
		s = urlToken.ReplaceAllString(s, "${1}"+Mask+"@")
		s = mysqlDSN.ReplaceAllString(s, "${1}"+Mask+"${2}")
	}
	if strings.Contains(s, "=") {
		s = urlQuery.ReplaceAllStringFunc(s, func(u string) string {
			return queryValue.ReplaceAllString(u, "${1}"+Mask)
		})
		s = keyword.ReplaceAllString(s, "${1}"+Mask)
	}
	return bearer.ReplaceAllString(s, "${1}"+Mask)
}

// maskPassword masks a match of urlPassword, unless it is a port and a path
// with an "@" in it, as in http://host:8080/@ann.
func maskPassword(match string) string {
	parts := urlPassword.FindStringSubmatch(match)
	if portAndPath.MatchString(parts[2]) {
		return match
	}
	return parts[1] + Mask + "@"
}

// Secrets returns the secrets in one named value, such as a setting, a header,
// an environment variable or a DSN: the whole value if its name suggests a
// credential, and otherwise the credentials of a URL.
func Secrets(name, value string) []string {
	u, err := url.Parse(value)
	if err != nil || u.Host == "" && u.Path == "" || !strings.Contains(value, "://") {
		if !secretName.MatchString(name) {
			return nil
		}
		if _, token, ok := strings.Cut(value, " "); ok { // as in "Bearer TOKEN"
			return []string{value, token}
		}
		return []string{value}
	}
	var secrets []string
	if u.User != nil {
		password, ok := u.User.Password()
		basic := base64.StdEncoding.EncodeToString([]byte(u.User.Username() + ":" + password))
		if !ok && strings.HasPrefix(u.Scheme, "http") {
			password = u.User.Username()
		}
		secrets = append(secrets, password, basic)
	}
	for param, values := range u.Query() {
		if secretName.MatchString(param) {
			secrets = append(secrets, values...)
		}
	}
	return secrets
}

// A Masker masks known secrets as well as all that [Text] does. A nil Masker
// knows none. It is safe for concurrent use.
type Masker struct {
	known *strings.Replacer
}

// New returns a Masker for the secrets, as they are and as a URL or a quoted
// string would spell them. It ignores a secret shorter than four bytes.
func New(secrets ...string) *Masker {
	var forms []string
	for _, s := range secrets {
		if len(s) >= minSecret {
			quoted := strconv.Quote(s)
			forms = append(forms, s, url.QueryEscape(s), url.PathEscape(s), quoted[1:len(quoted)-1])
		}
	}
	// Longest first, so that a secret that begins with another is masked whole.
	slices.SortFunc(forms, func(a, b string) int { return cmp.Or(len(b)-len(a), cmp.Compare(a, b)) })
	var pairs []string
	for _, form := range slices.Compact(forms) {
		pairs = append(pairs, form, Mask)
	}
	return &Masker{known: strings.NewReplacer(pairs...)}
}

// Text returns s with its secrets masked.
func (m *Masker) Text(s string) string {
	if m != nil {
		s = m.known.Replace(s)
	}
	return Text(s)
}

// Error returns an error whose text is masked and that still matches whatever
// err matches. It returns nil for nil.
func (m *Masker) Error(err error) error {
	if err == nil {
		return nil
	}
	text := err.Error()
	if masked := m.Text(text); masked != text {
		return &maskedError{text: masked, cause: err}
	}
	return err
}

type maskedError struct {
	text  string
	cause error
}

func (e *maskedError) Error() string { return e.text }
func (e *maskedError) Unwrap() error { return e.cause }
