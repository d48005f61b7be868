# In this folder:
#   clang --target=wasm32-wasi -O2 -o count.wasm count.c
#   ringfill try counts hello.txt
groups:
  counts:
    loader:
      command: count.wasm
      settings: {content_type: application/json}
      allow:
        files: {texts: ./texts}
