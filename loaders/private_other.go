//go:build !unix

package loaders

func isPrivate(string) bool { return true }
