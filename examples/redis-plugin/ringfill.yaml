# With a Redis server running:
#   redis-cli set greeting hello
#   ringfill try -c examples/redis-plugin/ringfill.yaml redis greeting
groups:
  redis:
    ttl: 1m
    write: through
    loader:
      plugin: .
      env:
        REDIS_URL: ${REDIS_URL:-redis://127.0.0.1:6379}
