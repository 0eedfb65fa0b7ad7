package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Environment returns the named environment, or the only one if name is empty.
func (c *Config) Environment(name string) (*Environment, error) {
	names := slices.Sorted(maps.Keys(c.Environments))
	switch {
	case c.Environments[name] != nil:
		return c.Environments[name], nil
	case len(names) == 0:
		return nil, errors.New("the configuration has no environment")
	case name != "":
		return nil, fmt.Errorf("there is no environment named %q; there are: %s", name, strings.Join(names, ", "))
	case len(names) > 1:
		return nil, fmt.Errorf("there are several environments; name one of: %s", strings.Join(names, ", "))
	}
	return c.Environments[names[0]], nil
}
