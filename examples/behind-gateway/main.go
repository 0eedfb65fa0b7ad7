// Behind-gateway is an app that trusts only what Foyer has signed for it. Give
// it the url and the secret of its entry under apps:
//
//	APP_SECRET=… go run . -url http://wiki.localhost:8080
package main

import (
	"flag"
	"fmt"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/foyer-auth/foyer/core/backend"
)

func main() {
	listen := flag.String("listen", "127.0.0.1:3000", "address to serve on, which is the entry's upstream")
	url := flag.String("url", "", "the app's public URL")
	flag.Parse()
	verifier, err := backend.NewVerifier(backend.Options{URL: *url, Secret: os.Getenv("APP_SECRET")})
	if err != nil {
		log.Fatal(err)
	}

	mux := http.NewServeMux()
	mux.HandleFunc("/", greet)
	mux.Handle("/settings", backend.RequirePermission("wiki:admin")(http.HandlerFunc(greet)))
	server := &http.Server{Addr: *listen, Handler: verifier.Require(mux), ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}

func greet(w http.ResponseWriter, r *http.Request) {
	id, _ := backend.FromContext(r.Context())
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = fmt.Fprintf(w, "Hello, %s (%s).\n", id.Login, id.Subject)
}
