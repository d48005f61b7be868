package main

import (
	"fmt"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
)

// nginxConfig keeps the cache in memory, its files open, and connections alive,
// and writes no log: each of these makes a hit cheaper.
const nginxConfig = `
daemon off;
user %[1]s;
worker_processes 1;
pid %[2]s/pid;
error_log stderr;
events { worker_connections 4096; }
http {
	access_log off;
	keepalive_requests 1000000000;
	sendfile %[5]s;
	tcp_nopush %[5]s;
	open_file_cache max=10000;
	client_body_temp_path %[2]s/body;
	proxy_temp_path %[2]s/proxy;
	fastcgi_temp_path %[2]s/fastcgi;
	uwsgi_temp_path %[2]s/uwsgi;
	scgi_temp_path %[2]s/scgi;
	proxy_cache_path %[2]s/cache levels=1:2 keys_zone=bench:32m inactive=1h use_temp_path=off;
	upstream origin { server %[3]s; keepalive 64; }
	server {
		listen %[4]s;
		location / {
			proxy_pass http://origin;
			proxy_http_version 1.1;
			proxy_set_header Connection "";
			proxy_cache bench;
		}
	}
}
`

// nginx starts proxy_cache, tuned for values of the given size.
func (r *rig) nginx(size int) (*server, error) {
	addr, err := freeAddr()
	if err != nil {
		return nil, err
	}
	me, err := user.Current()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(r.memDir, "nginx")
	if err != nil {
		return nil, err
	}
	sendfile := "off" // a small value leaves with its headers in one write
	if size > 32*kib {
		sendfile = "on"
	}
	config, err := r.write("*.conf", fmt.Sprintf(nginxConfig, me.Username, dir, r.origin.addr(), addr, sendfile))
	if err != nil {
		return nil, err
	}
	return r.start("nginx", addr, onCore(r.serverCore, "prlimit", "--nofile=16384:", "nginx", "-e", "stderr", "-c", config))
}

// varnish starts Varnish with its built-in policy and values in memory.
func (r *rig) varnish() (*server, error) {
	addr, err := freeAddr()
	if err != nil {
		return nil, err
	}
	_, port, _ := net.SplitHostPort(addr)
	return r.start("Varnish", addr, onCore(r.serverCore, "varnishd", "-F", "-j", "none", "-T", "none",
		"-n", filepath.Join(r.dir, "varnish"+port), "-a", addr, "-b", r.origin.addr(), "-s", "malloc,512m", "-p", "thread_pools=1"))
}

// memcached starts memcached with its defaults, but for room for 1 MiB values.
func (r *rig) memcached(memoryMiB int) (*server, error) {
	addr, err := freeAddr()
	if err != nil {
		return nil, err
	}
	me, err := user.Current()
	if err != nil {
		return nil, err
	}
	host, port, _ := net.SplitHostPort(addr)
	return r.start("memcached", addr, []string{"memcached", "-u", me.Username, "-l", host, "-p", port, "-m", strconv.Itoa(memoryMiB), "-I", "2m"})
}
