// Program is a WASI program with no SDK, for the tests of command loaders. A
// key is "verb:argument" and tells it what to do.
package main

import (
	"os"
	"strconv"
	"strings"
	"time"
)

var hoard [][]byte

func main() {
	verb, arg, _ := strings.Cut(os.Args[1], ":")
	n, _ := strconv.Atoi(arg)
	switch verb {
	case "empty":
	case "exit":
		say("not to be served")
		println("leaving with", n)
		os.Exit(n)
	case "zeros":
		_, _ = os.Stdout.Write(make([]byte, n))
	case "flood":
		for {
			say("more")
		}
	case "spin":
		for {
		}
	case "sleep":
		time.Sleep(time.Hour)
	case "hoard":
		for {
			hoard = append(hoard, make([]byte, 8<<20))
		}
	case "environ":
		say(strings.Join(os.Environ(), ","))
	case "read":
		data, err := os.ReadFile(arg)
		check(err)
		say(string(data))
	case "list":
		entries, err := os.ReadDir(arg)
		check(err)
		for _, entry := range entries {
			say(entry.Name() + " ")
		}
	case "change":
		for _, flag := range []int{os.O_WRONLY, os.O_RDWR, os.O_TRUNC, os.O_APPEND | os.O_WRONLY} {
			_, err := os.OpenFile(arg, flag, 0)
			refused("open "+strconv.Itoa(flag), err)
		}
		refused("create", os.WriteFile(arg+".new", nil, 0o644))
		refused("mkdir", os.Mkdir(arg+".dir", 0o755))
		refused("truncate", os.Truncate(arg, 0))
		refused("chtimes", os.Chtimes(arg, time.Unix(1, 0), time.Unix(1, 0)))
		refused("symlink", os.Symlink("..", arg+".link"))
		refused("link", os.Link(arg, arg+".link"))
		refused("rename", os.Rename(arg, arg+".old"))
		refused("remove", os.Remove(arg))
	case "descriptors":
		var held []*os.File
		for len(held) < 10000 {
			f, err := os.Open(arg)
			if err != nil {
				break
			}
			held = append(held, f)
		}
		check(held[0].Close())
		_, err := os.Open(arg)
		check(err)
		say(strconv.Itoa(len(held)))
	default:
		say(os.Args[1])
	}
}

func say(s string) { _, _ = os.Stdout.WriteString(s) }

func refused(what string, err error) {
	if err == nil {
		say(what + " was allowed; ")
	}
}

func check(err error) {
	if err != nil {
		println(err.Error())
		os.Exit(1)
	}
}
