// Floor is the least that a Go server can do. The benchmarks compare with it, and
// use it as the app behind the proxies.
//
// Usage: floor ADDRESS [NAME VALUE]...
//
// It answers every request with those headers and no body.
package main

import (
	"log"
	"net/http"
	"os"
)

func main() {
	pairs := os.Args[2:]
	log.Fatal(http.ListenAndServe(os.Args[1], http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		for i := 0; i+1 < len(pairs); i += 2 {
			w.Header()[pairs[i]] = pairs[i+1 : i+2]
		}
	})))
}
