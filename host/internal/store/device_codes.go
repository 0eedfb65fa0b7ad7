package store

import "time"

// DeviceCode is one request of the device flow.
type DeviceCode struct {
	// ID and UserCode are hashes of the two codes.
	ID, UserCode string
	Client       string
	Scopes       []string
	// Address is the device's, and Network the range that counts as one with it.
	Address, Network string
	// Answer is nil until someone answers.
	Answer    *Approval
	PolledAt  time.Time
	ExpiresAt time.Time
}

// Approval says in which session, and from where, a person let a client in. Its JSON form is stored.
type Approval struct {
	// Session is empty if they refused.
	Session string `json:"sid,omitempty"`
	// FactorAt is when the session had last proved a second factor, in milliseconds.
	FactorAt int64  `json:"f,omitempty"`
	Address  string `json:"ip,omitempty"`
}

const selectDeviceCodes = `
	SELECT id, user_code, client, scopes, address, network, answer, polled_at, expires_at
	FROM device_codes
	WHERE env = $1`

func (d *DeviceCode) fields() []any {
	return []any{
		&d.ID, &d.UserCode, &d.Client, fromJSON[[]string]{&d.Scopes}, &d.Address, &d.Network,
		fromJSON[*Approval]{&d.Answer}, millis{&d.PolledAt}, millis{&d.ExpiresAt},
	}
}

// DeviceCode finds a request, expired or not.
func (r Reader) DeviceCode(id string) (DeviceCode, error) {
	return one(r, (*DeviceCode).fields, selectDeviceCodes+` AND id = $2`, id)
}

// UnansweredDeviceCode finds an unexpired request by its user code.
func (r Reader) UnansweredDeviceCode(userCode string) (DeviceCode, error) {
	return one(r, (*DeviceCode).fields, selectDeviceCodes+` AND user_code = $2 AND answer = 'null' AND expires_at > $3`, userCode, r.Now())
}

// AddDeviceCode stores a request, and reports false if its user code is taken. To make room it
// deletes the client's oldest requests: first those of the same network, so that a flood from one
// place displaces only itself.
func (b Tx) AddDeviceCode(d DeviceCode, perNetwork, perClient int) (bool, error) {
	// A client's additions run one at a time. So the limits are exact, and the deletions cannot deadlock with each other.
	if err := b.lock("device " + d.Client); err != nil {
		return false, err
	}
	const oldest = `DELETE FROM device_codes WHERE env = $1 AND id IN (SELECT id FROM device_codes WHERE env = $1 AND client = $2`
	const beyondLimit = ` ORDER BY expires_at DESC LIMIT 1 OFFSET $3)`
	if _, err := b.exec(oldest+` AND network = $4`+beyondLimit, d.Client, perNetwork-1, d.Network); err != nil {
		return false, err
	}
	if _, err := b.exec(oldest+beyondLimit, d.Client, perClient-1); err != nil {
		return false, err
	}
	added, err := b.exec(`
		INSERT INTO device_codes (env, id, user_code, client, scopes, address, network, answer, polled_at, expires_at)
		VALUES ($1, $2, $3, $4, $5, $6, $7, 'null', 0, $8)
		ON CONFLICT DO NOTHING`, d.ID, d.UserCode, d.Client, toJSON(d.Scopes), d.Address, d.Network, d.ExpiresAt)
	return added == 1, err
}

// AnswerDeviceCode records the answer to a request, and reports whether it is the first.
func (b Tx) AnswerDeviceCode(id string, answer Approval) (bool, error) {
	answered, err := b.exec(`UPDATE device_codes SET answer = $3 WHERE env = $1 AND id = $2 AND answer = 'null'`, id, toJSON(answer))
	return answered == 1, err
}

// MarkDevicePolled records that the device has just asked.
func (b Tx) MarkDevicePolled(id string) error {
	_, err := b.exec(`UPDATE device_codes SET polled_at = $3 WHERE env = $1 AND id = $2`, id, b.Now())
	return err
}

// DeleteDeviceCode removes a request, and reports whether this caller did so.
func (b Tx) DeleteDeviceCode(id string) (bool, error) {
	deleted, err := b.exec(`DELETE FROM device_codes WHERE env = $1 AND id = $2`, id)
	return deleted == 1, err
}
