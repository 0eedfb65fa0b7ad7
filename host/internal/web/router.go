package web

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

type requestKey struct{}

var errNoRoute = fault.NotFound("There is nothing at this address.")

// serveRoute answers with a route, or with a refusal in that route's form.
func serveRoute(route Route, handle Handler) http.HandlerFunc {
	return func(_ http.ResponseWriter, routed *http.Request) {
		r := routed.Context().Value(requestKey{}).(*Request)
		r.route, r.WantsJSON = &route, r.WantsJSON || route.JSON
		err := error(errNoRoute)
		id := routed.PathValue("provider")
		if r.Provider = r.Env.Provider(id); id == "" || r.Provider != nil {
			err = handle(r)
		}
		if err != nil && route.Refuse != nil {
			route.Refuse(r, err)
		} else if err != nil {
			r.Fail(err)
		}
	}
}

// router is an [http.ServeMux] that answers 404 and 405 as Foyer answers any
// other refusal, and never redirects.
type router struct {
	mux *http.ServeMux
	// firstSegments lets most requests to an app on Foyer's origin skip the mux and its lock.
	firstSegments map[string]bool
}

func newRouter(routes []Route) *router {
	router := &router{mux: http.NewServeMux(), firstSegments: map[string]bool{}}
	methods := map[string][]string{}
	for _, route := range routes {
		method, _, _ := strings.Cut(route.Method, ",") // as in GetOnce
		router.mux.Handle(method+" "+route.Path, serveRoute(route, func(r *Request) error {
			if r.R.ContentLength > reply.MaxBody {
				return errTooLarge
			}
			return route.run(r)
		}))
		router.firstSegments[firstSegment(route.Path)] = true
		methods[route.Path] = append(methods[route.Path], method)
	}
	seen := map[string]bool{}
	for _, route := range routes {
		wrongMethod := serveRoute(route, refuseMethod(methods[route.Path]))
		if !seen[route.Path] {
			seen[route.Path] = true
			router.mux.Handle(route.Path, wrongMethod)
		}
		if route.Method == GetOnce {
			router.mux.Handle("HEAD "+route.Path, wrongMethod)
		}
	}
	router.mux.Handle("/", serveRoute(Route{}, func(*Request) error { return errNoRoute }))
	return router
}

func refuseMethod(methods []string) Handler {
	allowed := strings.Join(slices.Sorted(slices.Values(methods)), ", ")
	return func(r *Request) error {
		r.W.Header().Set("Allow", allowed)
		return fault.New(http.StatusMethodNotAllowed, "method_not_allowed", "This address takes only %s.", allowed)
	}
}

func (router *router) serve(r *Request, path string) {
	ctx := context.WithValue(context.Background(), requestKey{}, r)
	router.mux.ServeHTTP(r.W, muxRequest(r.R.Method, path).WithContext(ctx))
}

func (router *router) has(path string) bool {
	if !router.firstSegments[firstSegment(path)] {
		return false
	}
	_, pattern := router.mux.Handler(muxRequest(http.MethodGet, path))
	return pattern != "/"
}

// muxRequest presents a decoded path in a form that the mux will not clean: a
// redirect to the clean path would lose the environment's prefix.
func muxRequest(method, path string) *http.Request {
	if strings.Contains(path, "//") {
		path = "/no-route"
	}
	u := &url.URL{Path: path}
	u.RawPath = strings.ReplaceAll(u.EscapedPath(), ".", "%2E")
	return &http.Request{Method: method, URL: u}
}

func firstSegment(path string) string {
	segment, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	return segment
}
