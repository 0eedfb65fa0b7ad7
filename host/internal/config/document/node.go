package document

import (
	"encoding/json"
	"slices"
	"strings"
)

// MaxDepth limits how deeply values nest.
const MaxDepth = 64

const tooDeep = "the values are nested too deeply"

// Kind is the type of a Node.
type Kind int

// The kinds of Node.
const (
	Null Kind = iota
	String
	Number
	Bool
	List
	Map
	// Invalid replaces a value whose problem has been reported, so that it is reported once.
	Invalid
)

// Node is a value in any of the formats. A scalar keeps the characters that were
// written, so that a client id such as 0012 loses nothing by looking like a number.
// Nodes are shared by YAML aliases, so each pass copies the nodes that it changes.
type Node struct {
	Position
	Kind     Kind
	Text     string
	children []child
	// Sensitive text came from a reference or a variable, and is never put in a message.
	Sensitive bool
	// ReferencedFile names the file that the whole of Text came from, if one did.
	ReferencedFile string
	// IsDefault marks a value that the schema has filled in.
	IsDefault bool
	// isOverride marks a variable's or a flag's text, in which commas separate a list.
	isOverride bool
}

// child is an entry of a map, or with no name an item of a list.
type child struct {
	name string
	*Node
}

func (n *Node) isScalar() bool {
	return n.Kind == String || n.Kind == Number || n.Kind == Bool
}

// Len is the number of entries in a map, or of items in a list.
func (n *Node) Len() int { return len(n.children) }

// find returns nil if there is no such entry.
func (n *Node) find(name string) *Node {
	if n == nil || n.Kind != Map {
		return nil
	}
	for _, c := range n.children {
		if c.name == name {
			return c.Node
		}
	}
	return nil
}

// replace sets an entry of a map that is not shared, and leaves the old node as it is.
func (n *Node) replace(name string, entry *Node) {
	n.children = slices.DeleteFunc(n.children, func(c child) bool { return c.name == name })
	n.children = append(n.children, child{name, entry})
}

func (n *Node) copyAs(k Kind, text string) *Node {
	changed := *n
	changed.Kind, changed.Text, changed.children = k, text, nil
	return &changed
}

// findDeeperThan returns a node that lies more than depth levels down, or nil.
func (n *Node) findDeeperThan(depth int) *Node {
	if depth < 0 {
		return n
	}
	for _, c := range n.children {
		if found := c.findDeeperThan(depth - 1); found != nil {
			return found
		}
	}
	return nil
}

// AppendJSON sorts keys and drops empty entries, so equal values encode alike.
func (n *Node) AppendJSON(out []byte) []byte {
	switch n.Kind {
	case String:
		quoted, _ := json.Marshal(n.Text)
		return append(out, quoted...)
	case Number, Bool:
		return append(out, n.Text...)
	case List:
		out = append(out, '[')
		for i, item := range n.children {
			if i > 0 {
				out = append(out, ',')
			}
			out = item.AppendJSON(out)
		}
		return append(out, ']')
	case Map:
		entries := slices.DeleteFunc(slices.Clone(n.children), func(c child) bool { return c.Kind == Null })
		slices.SortFunc(entries, func(a, b child) int { return strings.Compare(a.name, b.name) })
		out = append(out, '{')
		for i, entry := range entries {
			if i > 0 {
				out = append(out, ',')
			}
			name, _ := json.Marshal(entry.name)
			out = entry.AppendJSON(append(append(out, name...), ':'))
		}
		return append(out, '}')
	default:
		return append(out, "null"...)
	}
}

// HasInvalid reports whether n or anything below it is Invalid.
func (n *Node) HasInvalid() bool {
	return n.Kind == Invalid || slices.ContainsFunc(n.children, child.HasInvalid)
}

// nodeIndex finds map entries in constant time, for code that looks up many names.
type nodeIndex map[*Node]map[string]*Node

func (x nodeIndex) entries(n *Node) map[string]*Node {
	if n != nil && n.Kind == Map && x[n] == nil {
		x[n] = make(map[string]*Node, len(n.children))
		for _, c := range n.children {
			x[n][c.name] = c.Node
		}
	}
	return x[n]
}

func (x nodeIndex) find(n *Node, name string) *Node { return x.entries(n)[name] }

// add appends an entry to the map n.
func (x nodeIndex) add(n *Node, name string, entry *Node) {
	x.entries(n)[name] = entry
	n.children = append(n.children, child{name, entry})
}
