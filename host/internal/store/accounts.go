package store

import (
	"cmp"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/foyer-auth/foyer/host/internal/identity"
)

const (
	accountColumns = `a.subject, a.uuid, a.disabled, a.suspended, a.external_id, a.created_at, a.last_sign_in_at,
		(SELECT coalesce(string_agg(role || ' ' || expires_at, ' '), '') FROM role_grants WHERE env = a.env AND account = a.subject)`
	identityColumns = `i.subject, i.account, i.provider, i.profile, i.created_at, i.authority, i.state, i.confirmed_at, i.generation,
		(SELECT authority FROM authorities WHERE env = i.env AND provider = i.provider)`
	firstColumns = `f.authority, f.state, f.confirmed_at, f.generation,
		(SELECT authority FROM authorities WHERE env = f.env AND provider = f.provider)`
	personColumns = accountColumns + ", " + identityColumns + ", " + firstColumns
	// The concatenations hide from PostgreSQL that a joined table's env is $1. With no statistics yet, it would
	// expect one row for each environment, and scan them all for each row of the table before.
	joinAccount = `
		JOIN accounts a ON a.env = i.env || '' AND a.subject = i.account
		JOIN identities f ON f.env = i.env || '' AND f.subject = i.account`
)

func accountFields(a *identity.Account) []any {
	return []any{
		&a.Subject, &a.UUID, &a.Disabled, &a.Suspended, &a.ExternalID, millis{&a.CreatedAt}, millis{&a.LastSignInAt},
		roleGrants{&a.RoleGrants},
	}
}

func originFields(o *identity.Origin) []any {
	return []any{&o.Authority, &o.State, millis{&o.ConfirmedAt}, &o.Generation, &o.LatestAuthority}
}

func identityFields(i *identity.Identity) []any {
	own := []any{&i.Subject, &i.Account, &i.Provider, fromJSON[identity.Profile]{&i.Profile}, millis{&i.CreatedAt}}
	return append(own, originFields(&i.Origin)...)
}

func personFields(p *identity.Person) []any {
	return slices.Concat(accountFields(&p.Account), identityFields(&p.Identity), originFields(&p.First))
}

// Person finds an identity and its account.
func (r Reader) Person(subject string) (identity.Person, error) {
	return one(r, personFields, `
		SELECT `+personColumns+`
		FROM identities i `+joinAccount+`
		WHERE i.env = $1 AND i.subject = $2`, subject)
}

// Identities lists an account's identities, oldest first.
func (r Reader) Identities(account string) ([]identity.Identity, error) {
	found, err := list(r, identityFields, `
		SELECT `+identityColumns+`
		FROM identities i
		WHERE i.env = $1 AND i.subject IN (`+identitiesOfAccount+`)`, account)
	slices.SortStableFunc(found, func(a, b identity.Identity) int { return a.CreatedAt.Compare(b.CreatedAt) })
	return found, err
}

// identitiesOfAccount is a subquery that the covering index answers.
const identitiesOfAccount = "SELECT subject FROM identities WHERE env = $1 AND account = $2"

var likeEscaper = strings.NewReplacer(`\`, `\\`, `%`, `\%`, `_`, `\_`)

// Accounts lists the accounts that have search within an identity's subject, names or email.
// Each comes with its first identity, in order of subject.
func (r Reader) Accounts(search string, page Page) ([]identity.Person, error) {
	return list(r, personFields, `
		SELECT `+personColumns+`
		FROM identities i `+joinAccount+`
		WHERE i.env = $1 AND i.subject IN (
			SELECT DISTINCT account
			FROM identities
			WHERE env = $1 AND account > $2 AND search LIKE $3 ESCAPE '\'
			ORDER BY account
			LIMIT $4)
		ORDER BY i.subject`,
		page.After, "%"+likeEscaper.Replace(strings.ToLower(search))+"%", page.Limit)
}

// People lists the first identities in order of subject, linked ones included.
func (r Reader) People(limit int) ([]identity.Person, error) {
	return list(r, personFields, `
		SELECT `+personColumns+`
		FROM identities i `+joinAccount+`
		WHERE i.env = $1 AND i.subject IN (SELECT subject FROM identities WHERE env = $1 ORDER BY subject LIMIT $2)
		ORDER BY i.subject`, limit)
}

// PeopleNamed lists a provider's identities whose subject, username or name is name, in lower case.
func (r Reader) PeopleNamed(provider, name string) ([]identity.Person, error) {
	prefix, name := likeEscaper.Replace(provider+":"), likeEscaper.Replace(name)
	return list(r, personFields, `
		SELECT `+personColumns+`
		FROM identities i `+joinAccount+`
		WHERE i.env = $1 AND i.subject IN (
			SELECT subject FROM identities
			WHERE env = $1 AND (search LIKE $2 ESCAPE '\' OR search LIKE $3 ESCAPE '\'))`,
		prefix+name+"\n%", prefix+"%\n"+name+"\n%")
}

// SubjectsWithGeneration lists, in order, a provider's subjects that can pass to someone else.
func (r Reader) SubjectsWithGeneration(provider string, onlyAbsent bool, page Page) ([]string, error) {
	return list(r, scalar[string], `
		SELECT i.subject
		FROM identities i JOIN accounts a ON a.env = i.env AND a.subject = i.account
		WHERE i.env = $1 AND i.provider = $2 AND i.generation <> 0 AND i.subject > $3
			AND (NOT $4 OR a.suspended OR i.state = $5)
		ORDER BY i.subject
		LIMIT $6`, provider, page.After, onlyAbsent, string(identity.Gone), page.Limit)
}

// PutAccount creates or replaces an account, apart from its role grants. Call MarkChanged too if the change can affect a
// credential.
func (tx *ExclusiveTx) PutAccount(a identity.Account) error {
	_, err := tx.exec(`
		INSERT INTO accounts (env, subject, disabled, suspended, external_id, created_at, last_sign_in_at, uuid)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
		ON CONFLICT (env, subject) DO UPDATE
		SET disabled = $3, suspended = $4, external_id = $5, last_sign_in_at = $7`,
		a.Subject, a.Disabled, a.Suspended, a.ExternalID, a.CreatedAt, a.LastSignInAt, cmp.Or(a.UUID, uuid.NewString()))
	return err
}

// RenewUUID makes an account a new person to OpenID clients.
func (tx *ExclusiveTx) RenewUUID(account string) error {
	tx.MarkChanged(account)
	_, err := tx.exec(`UPDATE accounts SET uuid = $3 WHERE env = $1 AND subject = $2`, account, uuid.NewString())
	return err
}

// PutIdentity creates or replaces an identity. Call MarkChanged too if the change can affect a
// credential.
func (tx *ExclusiveTx) PutIdentity(i identity.Identity) error {
	search := strings.ToLower(strings.Join([]string{i.Subject, i.Username, i.Name, i.Email}, "\n"))
	// An index entry must fit a third of a PostgreSQL page.
	search = strings.ToValidUTF8(search[:min(len(search), 1024)], "")
	_, err := tx.exec(`
		INSERT INTO identities (env, subject, account, provider, authority, profile, search, created_at, confirmed_at, generation, state)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)
		ON CONFLICT (env, subject) DO UPDATE
		SET account = $3, authority = $5, profile = $6, search = $7, confirmed_at = $9, generation = $10, state = $11`,
		i.Subject, i.Account, i.Provider, i.Authority, toJSON(i.Profile), search, i.CreatedAt, i.ConfirmedAt, i.Generation, string(i.State))
	return err
}

// DeleteAccount removes an account with its identities, sessions and tokens.
func (tx *ExclusiveTx) DeleteAccount(subject string) error {
	tx.MarkChanged(subject)
	if err := tx.Void(subject); err != nil {
		return err
	}
	_, err := tx.exec(`DELETE FROM accounts WHERE env = $1 AND subject = $2`, subject)
	return err
}

// DeleteIdentity removes an identity with its sessions and tokens.
func (tx *ExclusiveTx) DeleteIdentity(i identity.Identity) error {
	tx.MarkChanged(i.Account)
	if err := tx.Void(i.Subject); err != nil {
		return err
	}
	_, err := tx.exec(`DELETE FROM identities WHERE env = $1 AND subject = $2`, i.Subject)
	return err
}
