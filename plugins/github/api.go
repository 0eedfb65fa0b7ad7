package github

import (
	"context"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/oauth"
)

const maxPages = 50

type address struct {
	Email    string `json:"email"`
	Primary  bool   `json:"primary"`
	Verified bool   `json:"verified"`
}

type organisation struct {
	Login string `json:"login"`
}

type team struct {
	Slug         string       `json:"slug"`
	Organisation organisation `json:"organization"`
}

// hasScope reports whether a reply says that the token has any of the scopes.
func hasScope(header http.Header, anyOf ...string) bool {
	scopes := strings.Fields(strings.ReplaceAll(header.Get("X-OAuth-Scopes"), ",", " "))
	return slices.ContainsFunc(scopes, func(scope string) bool { return slices.Contains(anyOf, scope) })
}

// verifiedEmail returns the primary address, or "" if it is unverified or withheld.
func (p *provider) verifiedEmail(ctx context.Context, api oauth.API, granted bool) (string, error) {
	addresses, _, err := list[address](ctx, api, p.api, "/user/emails")
	// A 403 means a missing scope only if the scope was not granted: a secondary rate limit can also be a bare 403.
	if !granted && (oauth.HasStatus(err, http.StatusForbidden) || oauth.HasStatus(err, http.StatusNotFound)) {
		return "", nil
	}
	for _, each := range addresses {
		if each.Primary && each.Verified {
			return each.Email, nil
		}
	}
	return "", err
}

// groups are in lower case, because GitHub's names are case-insensitive.
func (p *provider) groups(ctx context.Context, api oauth.API, subject string, canReadOrgs bool) ([]string, error) {
	orgs, partial, err := list[organisation](ctx, api, p.api, "/user/orgs")
	if err != nil {
		return nil, err
	}
	var groups []string
	for _, org := range orgs {
		if p.isAllowedOrg(org) {
			groups = append(groups, strings.ToLower(org.Login))
		}
	}
	if len(groups) == 0 && len(p.config.Orgs) > 0 && !p.config.AllowNonMembers {
		return nil, p.notAMember(subject, canReadOrgs, partial)
	}
	if partial {
		p.logger.Warn("GitHub left out organisations whose single sign-on the person has not completed", "subject", subject)
	}
	if len(groups) == 0 {
		return nil, nil
	}

	teams, _, err := list[team](ctx, api, p.api, "/user/teams")
	if err != nil {
		return nil, err
	}
	for _, each := range teams {
		if p.isAllowedOrg(each.Organisation) {
			groups = append(groups, strings.ToLower(each.Organisation.Login+"/"+each.Slug))
		}
	}
	return groups, nil
}

// notAMember ends no credentials of someone who may be a member, but skipped single sign-on or withheld the scope.
func (p *provider) notAMember(subject string, canReadOrgs, partial bool) error {
	orgs := strings.Join(p.config.Orgs, " or ")
	if partial {
		var pages []string
		for _, org := range p.config.Orgs {
			pages = append(pages, p.config.URL+"/orgs/"+org+"/sso")
		}
		return core.Deniedf("GitHub hides organisations whose single sign-on you have not completed. "+
			"If you are a member of %s, complete it at %s and try again", orgs, strings.Join(pages, " or "))
	}
	if !canReadOrgs {
		subject = ""
	}
	return core.DeniedSubjectf(subject, "GitHub does not show you as a member of %s. If you are one, the organisation may not "+
		"have approved this application yet: ask for that under Settings, Applications at GitHub", orgs)
}

func (p *provider) isAllowedOrg(org organisation) bool {
	matches := func(name string) bool { return strings.EqualFold(name, org.Login) }
	return org.Login != "" && (len(p.config.Orgs) == 0 || slices.ContainsFunc(p.config.Orgs, matches))
}

var nextLink = regexp.MustCompile(`<([^>]*)>\s*;\s*rel="?next\b`)

// list reads every page, and fails rather than return only some. partial says
// that GitHub left out organisations whose single sign-on the token has not passed.
func list[T any](ctx context.Context, api oauth.API, base *url.URL, path string) (all []T, partial bool, err error) {
	target := base.String() + path + "?per_page=100"
	for range maxPages {
		var page []T
		header, err := api.GetPage(ctx, target, &page)
		if err != nil {
			return nil, false, err
		}
		all = append(all, page...)
		partial = partial || header.Get("X-GitHub-SSO") != ""

		link := nextLink.FindStringSubmatch(strings.Join(header.Values("Link"), ","))
		if link == nil {
			return all, partial, nil
		}
		// The next request carries the token, so the link must stay on the same server.
		next, err := base.Parse(link[1])
		if err != nil || next.Scheme != base.Scheme || next.Host != base.Host {
			return nil, false, core.Unavailablef("the next page of GitHub's %s is on another server", path)
		}
		target = next.String()
	}
	return nil, false, core.Unavailablef("GitHub's %s has more than %d pages", path, maxPages)
}
