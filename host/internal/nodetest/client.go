package nodetest

import (
	"encoding/json"
	"html"
	"io"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"

	"github.com/foyer-auth/foyer/core/backend"
)

// Client is a browser or a program. Its requests go to its node's handler, with no network.
type Client struct {
	Node *Node
	// Name is who the client is at an IdP.
	Name    string
	Address string
	Header  http.Header
	Jar     http.CookieJar
}

// Browser returns a browser with no cookies, whose owner the IdPs know by name.
func (n *Node) Browser(name string) *Client {
	jar, _ := cookiejar.New(nil) // it fails only for bad options
	return &Client{Node: n, Name: name, Address: "192.0.2.1", Header: http.Header{}, Jar: jar}
}

// Program returns a client that sends a bearer token.
func (n *Node) Program(token string) *Client {
	return &Client{Node: n, Address: "192.0.2.2", Header: http.Header{"Authorization": {"Bearer " + token}}}
}

// SignIn returns a new browser, signed in to Foyer as provider:name.
func (n *Node) SignIn(subject string) *Client {
	n.T.Helper()
	provider, name, _ := strings.Cut(subject, ":")
	browser := n.Browser(name)
	browser.SignIn(provider).Want(http.StatusOK, "Your account")
	return browser
}

// At returns the same client, with the same cookies, talking to another node.
func (c *Client) At(n *Node) *Client {
	moved := *c
	moved.Node = n
	return &moved
}

// SignIn goes through a provider to the account page, with the person's present password.
func (c *Client) SignIn(provider string) *Reply { return c.SignInTo(provider, "/account") }

// SignInTo is SignIn that ends on another page.
func (c *Client) SignInTo(provider, next string) *Reply {
	return c.enterPassword(provider, c.Open(c.Node.Base+"/login/"+provider+"?prompt=login&next="+url.QueryEscape(next)))
}

// Link links name's identity at a provider to the browser's account.
func (c *Client) Link(provider, name string) *Reply {
	c.Name = name
	return c.enterPassword(provider, c.Post(c.Node.Base+"/link/"+provider, "csrf_token", c.csrfToken()))
}

func (c *Client) enterPassword(provider string, page *Reply) *Reply {
	if !strings.Contains(page.Body, `name="state"`) {
		return page
	}
	person, _ := c.Node.IdP(provider).look(c.Name)
	return page.Submit("/callback/", "username", c.Name, "password", person.Password)
}

// Open navigates to a URL, and follows redirects.
func (c *Client) Open(target string, headers ...string) *Reply {
	return c.send(true, http.MethodGet, target, "", append([]string{"Accept", "text/html"}, headers...))
}

// Post submits a form of names and values, and follows redirects.
func (c *Client) Post(target string, namesAndValues ...string) *Reply {
	return c.post(target, url.Values{}, namesAndValues)
}

func (c *Client) post(target string, form url.Values, namesAndValues []string) *Reply {
	for i := 0; i < len(namesAndValues); i += 2 {
		form.Set(namesAndValues[i], namesAndValues[i+1])
	}
	return c.send(true, http.MethodPost, target, form.Encode(),
		[]string{"Accept", "text/html", "Content-Type", "application/x-www-form-urlencoded"})
}

// Get makes one request as a script would, and follows no redirect.
func (c *Client) Get(target string, headers ...string) *Reply {
	return c.Do(http.MethodGet, target, "", headers...)
}

// Do is Get with any method and body.
func (c *Client) Do(method, target, body string, headers ...string) *Reply {
	return c.send(false, method, target, body, headers)
}

// Call posts JSON to a path of the API, with the CSRF token if the client is a browser.
func (c *Client) Call(path, body string) *Reply {
	return c.Do(http.MethodPost, c.Node.Base+"/api/v1"+path, body, "Content-Type", "application/json", "X-CSRF-Token", c.csrfToken())
}

// Me is what the API says about a caller.
type Me struct {
	backend.Identity
	CSRFToken string `json:"csrf_token"`
}

// Me asks who the client is. It is the zero value if they are refused.
func (c *Client) Me() (me Me) {
	if reply := c.Get(c.Node.Base + "/api/v1/me"); reply.Status == http.StatusOK {
		reply.Decode(&me)
	}
	return me
}

func (c *Client) csrfToken() string {
	if c.Jar == nil {
		return ""
	}
	return c.Me().CSRFToken
}

// Token makes an API token with every scope, and returns a program that holds it.
func (c *Client) Token() *Client {
	c.Node.T.Helper()
	var made struct{ Token string }
	c.Call("/account/tokens/create", `{"name": "test", "scopes": ["*"], "expires_in": "never"}`).Want(http.StatusOK).Decode(&made)
	return c.Node.Program(made.Token)
}

// Cookies is the Cookie header that the browser would send to a URL.
func (c *Client) Cookies(target string) string {
	request := httptest.NewRequest(http.MethodGet, target, nil)
	for _, cookie := range c.Jar.Cookies(request.URL) {
		request.AddCookie(cookie)
	}
	return request.Header.Get("Cookie")
}

func (c *Client) send(follow bool, method, target, body string, headers []string) *Reply {
	t := c.Node.T
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, target, strings.NewReader(body))
	Must(t, err)
	maps.Copy(request.Header, c.Header)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	client := http.Client{Transport: c, Jar: c.Jar}
	if !follow {
		client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	}
	response, err := client.Do(request)
	Must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	Must(t, err)
	return &Reply{Status: response.StatusCode, Header: response.Header, Body: string(text), URL: response.Request.URL, client: c}
}

// RoundTrip hands a request to the node, or answers as the IdP.
func (c *Client) RoundTrip(request *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	if query := request.URL.Query(); request.URL.Host == idpHost {
		answer := url.Values{"state": query["state"], "username": {c.Name}}
		http.Redirect(recorder, request, query.Get("callback")+"?"+answer.Encode(), http.StatusFound)
	} else {
		incoming := httptest.NewRequestWithContext(request.Context(), request.Method, request.URL.RequestURI(), request.Body)
		incoming.Host, incoming.RemoteAddr = request.URL.Host, c.Address+":1234"
		incoming.Header, incoming.ContentLength = request.Header.Clone(), request.ContentLength
		c.Node.ServeHTTP(recorder, incoming)
	}
	response := recorder.Result()
	response.Request = request
	return response, nil
}

// Reply is the last response to a request.
type Reply struct {
	Status int
	Header http.Header
	Body   string
	URL    *url.URL

	client *Client
}

// Want ends the test unless the reply has the status and each of the texts.
func (r *Reply) Want(status int, texts ...string) *Reply {
	t := r.client.Node.T
	t.Helper()
	body := html.UnescapeString(r.Body[max(strings.Index(r.Body, "<body"), 0):])
	if r.Status != status {
		t.Fatalf("%s: got %d, want %d\n%s", r.URL, r.Status, status, body)
	}
	for _, text := range texts {
		if !strings.Contains(body, text) {
			t.Fatalf("%s: no %q in\n%s", r.URL, text, body)
		}
	}
	return r
}

// Decode reads the body as JSON.
func (r *Reply) Decode(into any) {
	r.client.Node.T.Helper()
	Must(r.client.Node.T, json.Unmarshal([]byte(r.Body), into))
}

var (
	formPattern   = regexp.MustCompile(`(?s)<form[^>]* action="([^"]*)".*?</form>`)
	hiddenPattern = regexp.MustCompile(`type="hidden" name="([^"]*)" value="([^"]*)"`)
)

// Submit posts the page's first form that holds a text, with its hidden fields and these.
func (r *Reply) Submit(text string, namesAndValues ...string) *Reply {
	t := r.client.Node.T
	t.Helper()
	for _, form := range formPattern.FindAllStringSubmatch(r.Body, -1) {
		if !strings.Contains(form[0], text) {
			continue
		}
		values := url.Values{}
		for _, field := range hiddenPattern.FindAllStringSubmatch(form[0], -1) {
			values.Add(html.UnescapeString(field[1]), html.UnescapeString(field[2]))
		}
		return r.client.post(html.UnescapeString(form[1]), values, namesAndValues)
	}
	t.Fatalf("%s: no form with %q in\n%s", r.URL, text, r.Body)
	return nil
}

var linkPattern = regexp.MustCompile(`(?s)<a[^>]* href="([^"]*)".*?</a>`)

// Follow opens the page's first link that holds a text.
func (r *Reply) Follow(text string) *Reply {
	r.client.Node.T.Helper()
	for _, link := range linkPattern.FindAllStringSubmatch(r.Body, -1) {
		if strings.Contains(link[0], text) {
			return r.client.Open(html.UnescapeString(link[1]))
		}
	}
	r.client.Node.T.Fatalf("%s: no link with %q in\n%s", r.URL, text, r.Body)
	return nil
}
