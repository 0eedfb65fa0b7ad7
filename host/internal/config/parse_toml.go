package config

import (
	"errors"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// tomlReader builds nodes from the syntax tree, which alone has lines and order.
type tomlReader struct {
	lines lineIndex
	// entries saves searching a large table for each key that is added to it.
	entries map[tomlKey]*node
}

type tomlKey struct {
	table *node
	name  string
}

func parseTOML(file, content string, r *report) *node {
	// Decoding finds what the syntax tree does not, such as a duplicate key.
	if err := toml.Unmarshal([]byte(content), &struct{}{}); err != nil {
		at := position{file: file}
		if located, ok := errors.AsType[*toml.DecodeError](err); ok {
			at.line, _ = located.Position()
		}
		r.add(at.problem("", "not valid TOML: %s", strings.TrimPrefix(err.Error(), "toml: ")))
		return nil
	}
	reader := tomlReader{lines: indexLines(file, content), entries: map[tomlKey]*node{}}
	root := &node{position: position{file, 1}, kind: mapKind}
	table := root

	var parser unstable.Parser
	for parser.Reset([]byte(content)); parser.NextExpression(); {
		switch expression := parser.Expression(); expression.Kind {
		case unstable.KeyValue:
			reader.assign(table, expression)
		case unstable.Table:
			table = reader.walk(root, expression)
		case unstable.ArrayTable:
			list := reader.walk(root, expression)
			table = &node{position: reader.keyPosition(expression), kind: mapKind}
			list.kind, list.children = listKind, append(list.children, child{node: table})
		default:
		}
	}
	return root
}

func (t tomlReader) keyPosition(expression *unstable.Node) position {
	keys := expression.Key()
	keys.Next()
	return t.lines.at(int(keys.Node().Raw.Offset))
}

// walk follows a dotted key, making tables on the way.
func (t tomlReader) walk(from *node, expression *unstable.Node) *node {
	for keys := expression.Key(); keys.Next(); {
		if from.kind == listKind && len(from.children) > 0 {
			from = from.children[len(from.children)-1].node
		}
		key := tomlKey{from, string(keys.Node().Data)}
		next := t.entries[key]
		if next == nil {
			next = &node{position: t.keyPosition(expression), kind: mapKind}
			from.children = append(from.children, child{key.name, next})
			t.entries[key] = next
		}
		from = next
	}
	return from
}

func (t tomlReader) assign(table *node, keyValue *unstable.Node) {
	t.fill(t.walk(table, keyValue), keyValue.Value())
}

func (t tomlReader) fill(n *node, source *unstable.Node) {
	switch source.Kind {
	case unstable.InlineTable:
		n.kind = mapKind
		for entries := source.Children(); entries.Next(); {
			t.assign(n, entries.Node())
		}
	case unstable.Array:
		n.kind = listKind
		for items := source.Children(); items.Next(); {
			item := &node{position: n.position}
			if raw := items.Node().Raw; raw.Length > 0 {
				item.position = t.lines.at(int(raw.Offset))
			}
			t.fill(item, items.Node())
			n.children = append(n.children, child{node: item})
		}
	case unstable.Bool:
		n.kind, n.text = boolKind, string(source.Data)
	case unstable.Integer, unstable.Float:
		n.kind, n.text = numberKind, string(source.Data)
	default:
		n.kind, n.text = stringKind, string(source.Data)
	}
}
