# From the repository's root:
#   go run ./cmd/host serve -c examples/ringfill.yaml
listen: 127.0.0.1:8080

groups:
  # The quickest tram journey between two stops: /v1/cache/routes/FROM/TO
  routes:
    example: harbour/observatory
    memory: 16MiB
    ttl: 10m
    loader:
      wasm: ./wasm-loader # a Go package folder, which the host builds
      settings: {change_minutes: "4"}
      allow:
        files: {network: ./wasm-loader/data} # all that the loader can read
