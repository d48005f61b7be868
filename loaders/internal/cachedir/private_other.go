//go:build !unix

package cachedir

// checkPrivate trusts the system, which keeps each user's cache folder private.
func checkPrivate(string) error { return nil }
