package issuer

import (
	"context"
	"errors"

	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/store"
)

var deviceGrant = grantType{"urn:ietf:params:oauth:grant-type:device_code", "device_code", tokenRequest.redeemDeviceCode}

func (t tokenRequest) redeemDeviceCode(ctx context.Context, text string) (granted, error) {
	if !t.client.Device {
		return granted{}, errNoDeviceFlow
	}
	row, err := t.Store.Read(ctx, t.env.Name).DeviceCode(credential.Hash(text))
	switch now := t.env.Now(); {
	case errors.Is(err, store.ErrNotFound):
		return granted{}, errInvalidGrant.Because("the device code is unknown, was used before, or was displaced by newer ones")
	case err != nil:
		return granted{}, err
	case row.Client != t.client.ID:
		return granted{}, errInvalidGrant.Because("the device code was issued to the client %s", row.Client)
	case !now.Before(row.ExpiresAt):
		return granted{}, badRequest("expired_token", "The device code has expired. Start again.")
	case row.Answer == nil && now.Sub(row.PolledAt).Abs() < pollInterval-pollSlack:
		return granted{}, badRequest("slow_down", "Wait longer between requests.")
	case row.Answer == nil:
		if err := t.Store.Tx(ctx, t.env.Name, func(tx store.Tx) error { return tx.MarkDevicePolled(row.ID) }); err != nil {
			return granted{}, err
		}
		return granted{}, ErrPending
	case row.Answer.Session == "":
		return granted{}, ErrDeclined
	}
	return t.redeem(ctx, redemption{
		grantID: store.NewCredential(text).ID, approval: *row.Answer, scopes: row.Scopes, expiresAt: row.ExpiresAt,
		spend: func(tx store.Tx) error {
			first, err := tx.DeleteDeviceCode(row.ID)
			if err == nil && !first {
				return credential.ErrSpent
			}
			return err
		},
	})
}
