//go:build !unix

package main

func native(string) (value string, ok bool) { return "", false }

func babble(string) {}
