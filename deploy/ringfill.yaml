# A first config: it caches the files in the folder "public" beside it.
# `ringfill check` tests a change, and SIGHUP puts it in force.
listen: 127.0.0.1:8080

# Off loopback, writes and flushes need the admin token.
# auth: {admin_token: "${ADMIN_TOKEN}"}

groups:
  pages:
    memory: 64MiB
    ttl: 5m
    loader: {file: ./public}
