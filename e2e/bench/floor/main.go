// Floor is the least that a Go server can do: an empty handler. The benchmarks
// compare with it, and use it as the app behind the proxies.
package main

import (
	"log"
	"net/http"
	"os"
)

func main() {
	log.Fatal(http.ListenAndServe(os.Args[1], http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
}
