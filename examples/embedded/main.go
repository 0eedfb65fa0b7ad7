// Embedded is an app that runs Foyer inside itself. From this folder:
//
//	../../bin/foyer init
//	go run .
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"html/template"
	"log"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/foyer-auth/foyer/host"
)

func main() {
	listen := flag.String("listen", "127.0.0.1:8080", "address to serve on")
	flag.Parse()
	if err := run(*listen); err != nil {
		log.Fatal(err)
	}
}

func run(listen string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	foyer, err := host.New(ctx, host.Options{ConfigFile: "foyer.yaml"})
	if err != nil {
		return err
	}
	defer foyer.Close()

	mux := http.NewServeMux()
	mux.Handle("/auth/", foyer.Handler())
	mux.Handle("/_foyer/", foyer.Handler())
	mux.Handle("GET /{$}", foyer.RequireLogin(home(foyer)))
	mux.Handle("POST /notes", foyer.RequireCSRF(host.RequirePermission("notes:write")(http.HandlerFunc(addNote))))
	mux.Handle("GET /api/whoami", foyer.RequireBearer(http.HandlerFunc(whoami)))

	server := &http.Server{Addr: listen, Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.ListenAndServe() }()
	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	return errors.Join(err, server.Shutdown(context.Background()))
}

var page = template.Must(template.New("").Parse(`<!doctype html>
<title>Notes</title>
<p>Hello, {{.Login}}. <a href="/auth/logout">Sign out</a>
<form method="post" action="/notes">
  <input type="hidden" name="csrf_token" value="{{.CSRF}}">
  <label>Note <input name="text"></label> <button>Add</button>
</form>`))

func home(foyer *host.Host) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		id, _ := host.IdentityFrom(r.Context())
		_ = page.Execute(w, struct{ Login, CSRF string }{id.Login, foyer.CSRFToken(r)})
	}
}

func addNote(w http.ResponseWriter, r *http.Request) {
	id, _ := host.IdentityFrom(r.Context())
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = fmt.Fprintf(w, "%s wrote: %s\n", id.Subject, r.PostFormValue("text"))
}

func whoami(w http.ResponseWriter, r *http.Request) {
	id, _ := host.IdentityFrom(r.Context())
	_, _ = fmt.Fprintln(w, id.Subject)
}
