package signinpages

import (
	"errors"
	"net/http"

	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/web"
)

func logo(r request) error {
	if r.Env.Branding.Logo == nil {
		return fault.NotFound("There is no logo.")
	}
	r.W.Header().Set("Cache-Control", "max-age=300")
	r.File(r.Env.Branding.LogoType, r.Env.Branding.Logo)
	return nil
}

func metadata(r request) error {
	document, err := r.Provider.Remote.Metadata(r.Ctx())
	if errors.Is(err, errors.ErrUnsupported) {
		return fault.NotFound("%s has no metadata.", r.Provider.Label)
	}
	if err != nil {
		return err
	}
	r.File(document.ContentType, document.Body)
	return nil
}

func publicKeys(r *web.Request) error {
	set, err := credential.PublicKeys(r.Env, r.Env.Now())
	if err != nil {
		return err
	}
	r.JSON(http.StatusOK, set)
	return nil
}
