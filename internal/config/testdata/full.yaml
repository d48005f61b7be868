# Every section, with values that differ from the defaults.
listen: 0.0.0.0:8443
tls: {cert: cert.pem, key: key.pem}
auth: {read_token: "${READ}", admin_token: ${ADMIN}}
log: {level: debug, format: json}
max_connections: 500

cluster:
  listen: 127.0.0.1:9080
  advertise: http://127.0.0.1:9080
  peers: [http://127.0.0.1:9080, http://127.0.0.1:9081]
  secret: "${RINGFILL_TEST_UNSET:-fallback}"
  tls: {cert: peer.pem, key: peer-key.pem, ca: ca.pem}
  weight: 2
  protocol: ringfill
  handoff_timeout: 3s

groups:
  users:
    memory: 128MiB  # a comment
    eviction: adaptive
    ttl: never
    ttl_jitter: 0.25
    negative_ttl: 1s
    stale_while_revalidate: 1m
    stale_if_error: 1h
    hot_ttl: 10s
    timeout: 1.5s
    max_value: 1MiB
    max_loads: 64
    write: through
    known_keys: {refresh: 1m}
    example: zoë
    loader:
      wasm: users.wasm
      sha256: 0123456789abcdef0123456789abcdef0123456789ABCDEF0123456789abcdef
      memory: 32MiB
      settings: {api: "https://api.example.com/v1/users/"}
      allow:
        http:
          - https://api.example.com/v1/
        files: {assets: ./assets}
        sql:
          main: "${DATABASE_URL}"
          audit: {dsn: "sqlite://audit.db?cache=private", write: true}
  native:
    loader: {plugin: native, env: {REGION: eu}}
  pages:
    loader: {file: ./public}
  rates:
    loader:
      http: {url: "https://api.example.com/rates/{key}", headers: {Authorization: "Bearer ${READ}"}}
  orders:
    loader:
      sql:
        dsn: sqlite:shop.db
        query: |
          SELECT * FROM orders
          WHERE id = $1
