package web

import (
	"errors"
	"net/http"
	"time"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/token"
)

func home(v *visit) error {
	v.Redirect(v.Env.Base + "/account")
	return nil
}

func logo(v *visit) error {
	if v.Env.Branding.Logo == nil {
		return fault.NotFound("There is no logo.")
	}
	v.W.Header().Set("Cache-Control", "max-age=300")
	v.File(v.Env.Branding.LogoType, v.Env.Branding.Logo)
	return nil
}

func metadata(v *visit) error {
	document, err := v.provider.Remote.Metadata(v.ctx())
	if errors.Is(err, errors.ErrUnsupported) {
		return fault.NotFound("%s has no metadata.", v.provider.Label)
	}
	if err != nil {
		return err
	}
	v.File(document.ContentType, document.Body)
	return nil
}

func publicKeys(v *visit) error {
	v.WantsJSON = true
	set, err := token.PublicKeys(v.Env, time.Now())
	if err != nil {
		return err
	}
	v.JSON(http.StatusOK, set)
	return nil
}
