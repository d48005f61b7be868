package redact_test

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"strings"
	"testing"

	"github.com/ringfill/ringfill/internal/redact"
)

func TestTextMasksByShape(t *testing.T) {
	for in, want := range map[string]string{
		"dial postgres://app:hunter2@db:5432/shop failed":     "dial postgres://app:***@db:5432/shop failed",
		"mysql://app:p@ss/w#rd@db/shop":                       "mysql://app:***@db/shop",
		"https://ghp_abc@example.test/x":                      "https://***@example.test/x",
		`Get "https://a.test/x?key=abc&page=2": EOF`:          `Get "https://a.test/x?key=***&page=***": EOF`,
		"GET https://a.test/x?key=abc: timeout":               "GET https://a.test/x?key=***: timeout",
		"app:hunter2@tcp(db:3306)/shop":                       "app:***@tcp(db:3306)/shop",
		"host=db password=hunter2 user=app":                   "host=db password=*** user=app",
		`host=db sslpassword='two \' words' user=app`:         "host=db sslpassword=*** user=app",
		"Authorization: Bearer eyJhbGciOi.abc.def was denied": "Authorization: Bearer *** was denied",
	} {
		if got := redact.Text(in); got != want {
			t.Errorf("Text(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestTextLeavesTheRest(t *testing.T) {
	for _, s := range []string{
		"http://a.test:8080/users/@ann",
		"http://[::1]:8080/users/@ann",
		"https://a.test/mail/ann@example.test",
		"SELECT * FROM t WHERE a = ? AND b=1",
		"password authentication failed; send a Bearer token",
	} {
		if got := redact.Text(s); got != s {
			t.Errorf("Text(%q) = %q", s, got)
		}
	}
}

func TestMaskerKnowsSecretsByName(t *testing.T) {
	var secrets []string
	for name, value := range map[string]string{
		"Authorization": "Bearer tok-1",
		"api_key":       "tok 2/x",
		"stripeKey":     "tok-3",
		"dsn":           "postgres://app:tok%2D4@db/shop?sslmode=disable",
		"api":           "https://a.test/v1?token=tok-5&format=json",
		"auth_url":      "https://login.test/",
		"monkey":        "banana",
		"pass":          "a",
	} {
		secrets = append(secrets, redact.Secrets(name, value)...)
	}
	got := redact.New(secrets...).Text("tok-1 tok+2%2Fx tok-3 tok-4 tok-5 json disable banana https://login.test/")
	if want := "*** *** *** *** *** json disable banana https://login.test/"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestMaskedErrorKeepsItsCause(t *testing.T) {
	m := redact.New("hunter2", "hunter2-long")
	err := m.Error(fmt.Errorf("hunter2-long: %w", fs.ErrNotExist))
	if err.Error() != "***: file does not exist" || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
	if m.Error(nil) != nil {
		t.Error("nil became an error")
	}
}

func FuzzPasswordInURL(f *testing.F) {
	f.Add("cannot reach", "p@ss:/?#")
	f.Add("http://a:1/@", "1234/")
	f.Fuzz(func(t *testing.T, before, password string) {
		const marker = "s3cr3t"
		if strings.Contains(before, marker) {
			t.Skip()
		}
		u := url.URL{Scheme: "postgres", User: url.UserPassword("app", password+marker), Host: "db"}
		if got := redact.Text(before + " " + u.String()); strings.Contains(got, marker) {
			t.Fatalf("the password survived in %q", got)
		}
	})
}
