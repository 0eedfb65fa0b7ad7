package limit

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
)

// NameKey is the key under which guesses at a typed name are counted, in
// all its spellings. It is a keyed hash, since people type passwords as names.
func NameKey(root keys.Root, provider, name string) string {
	return root.Tag(keys.Throttle, "name", provider, identity.FoldName(name))
}

// SubjectKey is the key under which guesses at a person are counted.
func SubjectKey(root keys.Root, provider, subject string) string {
	return root.Tag(keys.Throttle, "subject", provider, subject)
}

// FactorCodes bounds the wrong codes for an account, shortest window first. Six digits are too few
// for no limit at all, and for a short window alone: ten guesses in each would find a code within a year.
func FactorCodes(root keys.Root, account string, passwordFailures int) Counters {
	key, count := root.Tag(keys.Throttle, "code", account), cmp.Or(passwordFailures, 10)
	return Counters{{key, count, GuessWindow}, {key + "/day", 5 * count, 24 * time.Hour}}
}

// UserCodes bounds the wrong user codes of the device flow, for each account and each network.
func UserCodes(root keys.Root, account string, address netip.Addr) Counters {
	return Counters{
		{root.Tag(keys.Throttle, "user-code", "account", account), 10, GuessWindow},
		{root.Tag(keys.Throttle, "user-code", "network", NetworkOf(address).String()), 50, GuessWindow},
	}
}

// NetworkOf treats an IPv6 /64 as one address, as one subscriber has all of it.
func NetworkOf(address netip.Addr) netip.Prefix {
	network, _ := address.Prefix(min(address.BitLen(), 64))
	return network
}
