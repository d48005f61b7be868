// Package loaders turns a loader's configuration into a cache.Getter.
//
// A loader is a sandboxed WebAssembly module, a plugin process, a WASI program
// run once for each key, or one of the stock loaders for folders, HTTP origins
// and databases. [Open] starts any of them:
//
//	loader, err := loaders.Open(ctx, loaders.Config{File: "./public"}, loaders.Options{})
//
// Opening has two steps. [Prepare] builds, reads and checks the code and starts
// nothing, so a reload can compare versions and keep an unchanged loader
// running; [Prepared.Start] then runs exactly the code that was checked.
package loaders
