package keys

// Purpose separates one use of a root key from every other, and says what a rotation does to that use.
type Purpose struct {
	// Stored data depends on the name.
	name     string
	rotation rotation
}

type rotation int

const (
	// What was signed or sealed with a retired key stops working.
	ends rotation = iota
	// A retired key still opens the data, so none is lost before it has been sealed anew. Nothing that a visitor
	// presents may have such a purpose, since whoever has the retired key could forge it.
	resealed
	// The first key stays in use. It makes names that confer nothing, and under which rows are found.
	unchanged
)

// The purposes.
var (
	State     = Purpose{"state", ends}
	Nonce     = Purpose{"nonce", ends}
	Handoff   = Purpose{"handoff", ends}
	Link      = Purpose{"link", ends}
	AppCookie = Purpose{"app-cookie", ends}
	CSRF      = Purpose{"csrf", ends}
	Access    = Purpose{"access", ends}
	Question  = Purpose{"question", ends}
	Step      = Purpose{"step", ends}
	Challenge = Purpose{"challenge", ends}
	// An event is verified with [Root.ForEvent].
	Audit    = Purpose{"audit", ends}
	wrapping = Purpose{"wrapping", ends}

	Authorization = Purpose{"authorization", ends}
	Code          = Purpose{"code", ends}
	UserCode      = Purpose{"user-code", ends}
	ClientToken   = Purpose{"client-token", ends}

	// The store's declarations of tables and spaces say where the data of these is.
	IdPState   = Purpose{"login", resealed}
	Storage    = Purpose{"storage", resealed}
	Factor     = Purpose{"factor", resealed}
	SigningKey = Purpose{"signing-key", resealed}
	ACME       = Purpose{"acme", resealed}

	Revision   = Purpose{"revision", unchanged}
	Throttle   = Purpose{"throttle", unchanged}
	UserHandle = Purpose{"user-handle", unchanged}
)

// IsResealed reports whether the purpose's data stays in the database through a rotation.
func (p Purpose) IsResealed() bool { return p.rotation == resealed }
