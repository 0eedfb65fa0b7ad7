package store

import "github.com/foyer-auth/foyer/host/internal/keys"

// Sealed is a column's values that a root key seals: those of the rows where filter, an expression, has a value.
type Sealed struct {
	Purpose            keys.Purpose
	table, key, column string
	filter, value      string
}

// Place is what a row's value was bound to when it was sealed.
func (s Sealed) Place(key string) string { return Space{name: s.value}.Place(key) }

// SealedData lists all that a rotation must seal anew.
func (r Reader) SealedData() (all []Sealed, err error) {
	for _, table := range dataTables {
		for _, sealed := range table.sealed {
			sealed.table, sealed.key = table.name, table.key
			all = append(all, sealed)
		}
	}
	names, err := list(r, scalar[string], `SELECT DISTINCT space FROM entries WHERE env = $1`)
	for _, name := range names {
		for _, space := range spaces {
			if space.sealedFor != (keys.Purpose{}) && space.name <= name && name <= space.lastName() {
				all = append(all, Sealed{space.sealedFor, "entries", "key", "value", "space", name})
			}
		}
	}
	return all, err
}

// SealedValue is one row's value in a sealed column.
type SealedValue struct {
	Key   string
	Value []byte
}

// SealedValues lists values in order of key, expired or not.
func (r Reader) SealedValues(s Sealed, page Page) ([]SealedValue, error) {
	return list(r, func(v *SealedValue) []any { return []any{&v.Key, &v.Value} }, `
		SELECT `+s.key+`, `+s.column+` FROM `+s.table+`
		WHERE env = $1 AND `+s.filter+` = $2 AND `+s.key+` >= $3 AND ($3 = '' OR `+s.key+` <> $3)
		ORDER BY `+s.key+`
		LIMIT $4`, s.value, page.After, page.Limit)
}

// ReplaceSealed replaces a value, unless it has changed since it was read.
func (tx *ExclusiveTx) ReplaceSealed(s Sealed, old SealedValue, value []byte) error {
	_, err := tx.exec(`
		UPDATE `+s.table+` SET `+s.column+` = $5
		WHERE env = $1 AND `+s.filter+` = $2 AND `+s.key+` = $3 AND `+s.column+` = $4`, s.value, old.Key, old.Value, value)
	return err
}
