package issuer

import (
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// Metadata is the discovery document.
type Metadata struct {
	Issuer                      string `json:"issuer"`
	AuthorizationEndpoint       string `json:"authorization_endpoint"`
	TokenEndpoint               string `json:"token_endpoint"`
	UserinfoEndpoint            string `json:"userinfo_endpoint"`
	KeysURI                     string `json:"jwks_uri"`
	RevocationEndpoint          string `json:"revocation_endpoint"`
	IntrospectionEndpoint       string `json:"introspection_endpoint"`
	DeviceAuthorizationEndpoint string `json:"device_authorization_endpoint"`
	EndSessionEndpoint          string `json:"end_session_endpoint"`

	Scopes               []string `json:"scopes_supported"`
	Claims               []string `json:"claims_supported"`
	ResponseTypes        []string `json:"response_types_supported"`
	ResponseModes        []string `json:"response_modes_supported"`
	GrantTypes           []string `json:"grant_types_supported"`
	SubjectTypes         []string `json:"subject_types_supported"`
	Prompts              []string `json:"prompt_values_supported"`
	SigningAlgorithms    []string `json:"id_token_signing_alg_values_supported"`
	ChallengeMethods     []string `json:"code_challenge_methods_supported"`
	TokenAuthMethods     []string `json:"token_endpoint_auth_methods_supported"`
	RevocationMethods    []string `json:"revocation_endpoint_auth_methods_supported"`
	IntrospectionMethods []string `json:"introspection_endpoint_auth_methods_supported"`

	IssuerParameter    bool `json:"authorization_response_iss_parameter_supported"`
	BackchannelLogout  bool `json:"backchannel_logout_supported"`
	BackchannelSession bool `json:"backchannel_logout_session_supported"`
	// These are written although false: a client would take the last one to be true.
	ClaimsParameter     bool `json:"claims_parameter_supported"`
	RequestParameter    bool `json:"request_parameter_supported"`
	RequestURIParameter bool `json:"request_uri_parameter_supported"`
}

// Describe returns an environment's discovery document.
func Describe(env *live.Env) Metadata {
	withSecret := []string{"client_secret_basic", "client_secret_post"}
	anyClient := []string{"client_secret_basic", "client_secret_post", "none"}
	return Metadata{
		Issuer:                      env.Base,
		AuthorizationEndpoint:       env.Base + config.AuthorizationRoute,
		TokenEndpoint:               env.Base + config.TokenRoute,
		UserinfoEndpoint:            env.Base + config.UserinfoRoute,
		KeysURI:                     env.Base + config.KeysRoute,
		RevocationEndpoint:          env.Base + config.RevocationRoute,
		IntrospectionEndpoint:       env.Base + config.IntrospectionRoute,
		DeviceAuthorizationEndpoint: env.Base + config.DeviceAuthorizationRoute,
		EndSessionEndpoint:          env.Base + config.EndSessionRoute,

		Scopes: config.Scopes,
		Claims: []string{
			"iss", "sub", "aud", "exp", "iat", "nonce", "sid", "auth_time", "amr", "account",
			"name", "preferred_username", "email", "email_verified", "groups", "roles",
		},
		ResponseTypes:        []string{"code"},
		ResponseModes:        []string{"query", "form_post"},
		GrantTypes:           grantTypeNames(),
		SubjectTypes:         []string{"public"},
		Prompts:              []string{"none", "login", "consent", "select_account"},
		SigningAlgorithms:    algorithms,
		ChallengeMethods:     []string{"S256"},
		TokenAuthMethods:     anyClient,
		RevocationMethods:    anyClient,
		IntrospectionMethods: withSecret,

		IssuerParameter: true, BackchannelLogout: true, BackchannelSession: true,
	}
}
