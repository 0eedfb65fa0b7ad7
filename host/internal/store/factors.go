package store

import (
	"slices"
	"time"

	"github.com/foyer-auth/foyer/host/internal/identity"
)

// Factor is a passkey, a TOTP secret or one recovery code.
type Factor struct {
	ID      string              `json:"id"`
	Account string              `json:"-"`
	Kind    identity.FactorKind `json:"kind"`
	Name    string              `json:"name"`
	// Identity is the one that was signed in when the factor was added.
	Identity  string    `json:"identity"`
	Data      []byte    `json:"-"`
	Counter   int64     `json:"-"`
	CreatedAt time.Time `json:"created_at"`
	UsedAt    time.Time `json:"used_at,omitzero"`
}

// Factors is an account's factors.
type Factors []Factor

// Of keeps the factors of some kinds.
func (all Factors) Of(kinds ...identity.FactorKind) Factors {
	return slices.DeleteFunc(append(Factors{}, all...), func(f Factor) bool { return !slices.Contains(kinds, f.Kind) })
}

const factorColumns = "id, account, kind, name, identity, data, counter, created_at, used_at"

func (f *Factor) fields() []any {
	return []any{&f.ID, &f.Account, &f.Kind, &f.Name, &f.Identity, &f.Data, &f.Counter, millis{&f.CreatedAt}, millis{&f.UsedAt}}
}

// Factor finds one factor.
func (r Reader) Factor(id string) (Factor, error) {
	return one(r, (*Factor).fields, `SELECT `+factorColumns+` FROM factors WHERE env = $1 AND id = $2`, id)
}

// Factors lists an account's factors, oldest first.
func (r Reader) Factors(account string) (Factors, error) {
	found, err := list(r, (*Factor).fields, `
		SELECT `+factorColumns+` FROM factors
		WHERE env = $1 AND id IN (SELECT id FROM factors WHERE env = $1 AND account = $2)`, account)
	slices.SortStableFunc(found, func(a, b Factor) int { return a.CreatedAt.Compare(b.CreatedAt) })
	return found, err
}

// FactorKinds maps the accounts from first to last to their kinds of factor, recovery codes aside.
func (r Reader) FactorKinds(first, last string) (map[string][]identity.FactorKind, error) {
	found, err := list(r, func(f *Factor) []any { return []any{&f.Account, &f.Kind} }, `
		SELECT DISTINCT account, kind FROM factors
		WHERE env = $1 AND account BETWEEN $2 AND $3 AND kind <> $4
		ORDER BY account, kind`, first, last, string(identity.RecoveryCode))
	kinds := map[string][]identity.FactorKind{}
	for _, f := range found {
		kinds[f.Account] = append(kinds[f.Account], f.Kind)
	}
	return kinds, err
}

// AddFactor stores a factor, and reports false if its id is taken.
func (tx *ExclusiveTx) AddFactor(f Factor) (bool, error) {
	added, err := tx.exec(`
		INSERT INTO factors (env, `+factorColumns+`)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)
		ON CONFLICT DO NOTHING`,
		f.ID, f.Account, string(f.Kind), f.Name, f.Identity, f.Data, f.Counter, f.CreatedAt, f.UsedAt)
	return added == 1, err
}

// UseFactor records a use. It reports false if the factor is gone, or if the counter has not
// risen, unless it is always zero, as a synced passkey's is.
func (tx *ExclusiveTx) UseFactor(f Factor, counter int64) (bool, error) {
	used, err := tx.exec(`
		UPDATE factors SET counter = $4, used_at = $5
		WHERE env = $1 AND id = $2 AND account = $3 AND (counter < $4 OR counter = 0)`, f.ID, f.Account, counter, tx.Now())
	return used == 1, err
}

// DeleteFactors removes some factors.
func (tx *ExclusiveTx) DeleteFactors(factors ...Factor) error {
	for _, f := range factors {
		if _, err := tx.exec(`DELETE FROM factors WHERE env = $1 AND id = $2`, f.ID); err != nil {
			return err
		}
	}
	return nil
}

// MoveFactors gives one account's factors to another.
func (tx *ExclusiveTx) MoveFactors(from, to string) error {
	_, err := tx.exec(`UPDATE factors SET account = $3 WHERE env = $1 AND account = $2`, from, to)
	return err
}
