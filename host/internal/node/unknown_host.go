package node

import (
	"net"
	"net/http"
	"slices"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// refuseUnknownHost logs the URLs that would have worked. It shows them only to someone at this
// machine, as they may name sites that are not public.
func (s *Server) refuseUnknownHost(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot) {
	out := reply.New(w, r, nil, s.logger)
	out.WantsJSON = !backend.IsNavigation(r.Header)
	known := config.ShortList(snapshot.URLs)
	refusal := fault.NotFound("Nothing is set up at this address. Open the url of an app or an environment.").
		Because("no url matches; the known ones are %s", known)
	var links []reply.Link
	if isDirectFromLoopback(r) && out.WantsJSON {
		refusal.Message += " The configured URLs are " + known + "."
	} else if isDirectFromLoopback(r) {
		for _, address := range snapshot.URLs[:min(len(snapshot.URLs), 20)] {
			links = append(links, reply.Link{Label: address, URL: address})
		}
	}
	out.Refuse(refusal, links...)
}

// isDirectFromLoopback looks at the host too, since another site's name can be made to resolve to loopback.
func isDirectFromLoopback(r *http.Request) bool {
	peer, _, _ := net.SplitHostPort(r.RemoteAddr)
	proxied := slices.ContainsFunc([]string{"X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-Ip", "Forwarded", "Via"},
		func(name string) bool { return r.Header[name] != nil })
	return !proxied && core.IsLoopback(peer) && core.IsLoopback(access.HostName(r.Host))
}
