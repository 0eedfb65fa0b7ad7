package config

import (
	"encoding/json"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/foyer-auth/foyer/core"
)

// maxDepth bounds how deeply values nest, in a file or in a plugin's schema.
const maxDepth = 64

type kind int

const (
	null kind = iota
	stringKind
	numberKind
	boolKind
	listKind
	mapKind
	// broken stands for a value whose fault has been reported.
	broken
)

// node is a value in any of the formats. A scalar keeps the characters that were
// written, so that a client id such as 0012 loses nothing by looking like a number.
// Nodes are shared by YAML aliases, so each step makes new ones.
type node struct {
	position
	kind     kind
	text     string
	children []child
	// hidden marks text that came from a reference or a variable.
	hidden bool
	// outside marks a variable's or a flag's text, where commas make a list.
	outside bool
}

// child is an entry of a map, or with no name an item of a list.
type child struct {
	name string
	*node
}

func (n *node) scalar() bool {
	return n.kind == stringKind || n.kind == numberKind || n.kind == boolKind
}

// find returns nil if there is no such entry.
func (n *node) find(name string) *node {
	if n == nil || n.kind != mapKind {
		return nil
	}
	for _, c := range n.children {
		if c.name == name {
			return c.node
		}
	}
	return nil
}

// replace sets an entry of a map that is not shared, and leaves the old node as it is.
func (n *node) replace(name string, entry *node) {
	n.children = slices.DeleteFunc(n.children, func(c child) bool { return c.name == name })
	n.children = append(n.children, child{name, entry})
}

func (n *node) as(k kind, text string) *node {
	changed := *n
	changed.kind, changed.text, changed.children = k, text, nil
	return &changed
}

// below returns a node that lies more than depth levels down, or nil.
func (n *node) below(depth int) *node {
	if depth < 0 {
		return n
	}
	for _, c := range n.children {
		if found := c.below(depth - 1); found != nil {
			return found
		}
	}
	return nil
}

// appendJSON sorts keys and drops empty entries, so equal values encode alike.
func (n *node) appendJSON(out []byte) []byte {
	switch n.kind {
	case stringKind:
		quoted, _ := json.Marshal(n.text)
		return append(out, quoted...)
	case numberKind, boolKind:
		return append(out, n.text...)
	case listKind:
		out = append(out, '[')
		for i, item := range n.children {
			if i > 0 {
				out = append(out, ',')
			}
			out = item.appendJSON(out)
		}
		return append(out, ']')
	case mapKind:
		entries := slices.DeleteFunc(slices.Clone(n.children), func(c child) bool { return c.kind == null })
		slices.SortFunc(entries, func(a, b child) int { return strings.Compare(a.name, b.name) })
		out = append(out, '{')
		for i, entry := range entries {
			if i > 0 {
				out = append(out, ',')
			}
			name, _ := json.Marshal(entry.name)
			out = entry.appendJSON(append(append(out, name...), ':'))
		}
		return append(out, '}')
	default:
		return append(out, "null"...)
	}
}

// value is a node at a key, with somewhere to report its faults. A key that was
// not written gives a null at its parent's position.
type value struct {
	*node
	key     string
	report  *report
	written bool
}

func joinKey(parent, name string) string {
	if parent == "" {
		return name
	}
	return parent + "." + name
}

func (v value) with(n *node, name string) value {
	return value{node: n, key: joinKey(v.key, name), report: v.report, written: true}
}

func (v value) get(name string) value {
	if found := v.find(name); found != nil {
		return v.with(found, name)
	}
	missing := &node{position: v.position}
	if v.kind == broken {
		missing.kind = broken
	}
	return value{node: missing, key: joinKey(v.key, name), report: v.report}
}

// all yields a map's entries by name, or a list's items by index.
func (v value) all() iter.Seq2[string, value] {
	return func(yield func(string, value) bool) {
		for i, c := range v.children {
			if v.kind == listKind {
				c.name = strconv.Itoa(i)
			}
			if !yield(c.name, v.with(c.node, c.name)) {
				return
			}
		}
	}
}

// set reports whether there is a value to read.
func (v value) set() bool { return v.kind != null && v.kind != broken }

func (v value) isTrue() bool { return v.kind == boolKind && v.text == "true" }

func (v value) secret() core.Secret { return core.Secret(v.text) }

// shown is how a message may speak of the value.
func (v value) shown() string {
	if v.hidden || len(v.text) > 100 {
		return "the value"
	}
	return strconv.Quote(v.text)
}

func (v value) fail(format string, args ...any) {
	if v.kind != broken {
		v.report.add(v.problem(v.key, format, args...))
	}
}

func (v value) warn(format string, args ...any) {
	v.report.warnings = append(v.report.warnings, v.problem(v.key, format, args...))
}

// refuse reports a fault, and returns the node to stand in the value's place.
func (v value) refuse(format string, args ...any) *node {
	v.fail(format, args...)
	return v.as(broken, "")
}

// listOf reads each item of a list. read reports false for one that is at fault.
func listOf[T any](list value, read func(value) (T, bool)) []T {
	var items []T
	for _, item := range list.all() {
		if !item.set() {
			continue
		}
		if result, ok := read(item); ok {
			items = append(items, result)
		}
	}
	return items
}

// damaged reports whether a fault has been reported at or below n.
func (n *node) damaged() bool {
	return n.kind == broken || slices.ContainsFunc(n.children, child.damaged)
}
