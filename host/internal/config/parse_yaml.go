package config

import (
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// maxAliased bounds what aliases add to a file, in values of up to 64 bytes.
const maxAliased = 500_000

var (
	yamlError     = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)$`)
	unknownAnchor = regexp.MustCompile(`^unknown anchor '(.*)' referenced`)
	tabIndent     = regexp.MustCompile(`^ *\t\s*[^\s#]`)
	bareReference = regexp.MustCompile(`[{\[,][^"']*\$\{`)
)

type yamlReader struct {
	file    string
	report  *report
	anchors map[*yaml.Node]anchor
	weight  int
	aliased int
	runaway bool
}

type anchor struct {
	node   *node
	weight int
}

// parseYAML, like the other parsers, returns nil if the file cannot be used.
func parseYAML(file, content string, r *report) *node {
	reader := yamlReader{file: file, report: r, anchors: map[*yaml.Node]anchor{}}
	root := &node{position: position{file, 1}}
	for decoder := yaml.NewDecoder(strings.NewReader(content)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root
		case err != nil:
			r.add(explainYAML(file, content, err))
			return nil
		case len(document.Content) == 0 || document.Content[0].ShortTag() == "!!null":
		case root.kind != null:
			r.add(position{file, document.Line}.problem("", "a second YAML document starts here; remove the ---"))
			return nil
		default:
			if root = reader.read(document.Content[0]); reader.runaway {
				return nil
			}
		}
	}
}

// explainYAML names the likely cause, and keeps a value out of the message.
func explainYAML(file, content string, err error) Problem {
	at, message := position{file, 1}, "not valid YAML"
	if match := yamlError.FindStringSubmatch(err.Error()); match != nil {
		at.line, _ = strconv.Atoi(match[1])
		at.line, message = max(at.line, 1), match[2]
	}
	alias := unknownAnchor.FindStringSubmatch(message)
	if alias != nil {
		message = "a value that starts with * is an alias, and this one has no anchor; put it in quotes"
	}
	for i, line := range strings.Split(content, "\n") {
		// The parser names the line where a block began, which may be earlier.
		here, near := position{file, i + 1}, i+1 >= at.line && i <= at.line
		switch {
		case alias != nil && strings.Contains(line, "*"+alias[1]):
			return here.problem("", "%s", message)
		case near && tabIndent.MatchString(line):
			return here.problem("", "this line is indented with a tab; YAML takes only spaces")
		case near && strings.Contains(message, "expected ','") && bareReference.MatchString(line):
			return here.problem("", `inside {…} or […], put a reference in quotes: "${env:NAME}"`)
		}
	}
	return at.problem("", "%s", message)
}

func (y *yamlReader) read(source *yaml.Node) *node {
	n := &node{position: position{y.file, source.Line}}
	if source.Kind == yaml.AliasNode {
		return y.follow(n, source.Alias)
	}
	before := y.weight
	y.weight += 1 + len(source.Value)/64

	switch tag := source.ShortTag(); {
	case !strings.HasPrefix(tag, "!!"):
		n.kind = broken
		y.report.add(n.problem("",
			"a value that starts with ! is a YAML tag; put it in quotes, or use ${env:…} or ${file:…}"))
	case source.Kind == yaml.MappingNode:
		n.kind = mapKind
		y.readEntries(n, source)
	case source.Kind == yaml.SequenceNode:
		n.kind = listKind
		for _, item := range source.Content {
			n.children = append(n.children, child{node: y.read(item)})
		}
	case tag == "!!null":
	case tag == "!!bool":
		n.kind, n.text = boolKind, source.Value
	case tag == "!!int" || tag == "!!float":
		n.kind, n.text = numberKind, source.Value
	default:
		n.kind, n.text = stringKind, source.Value
	}
	if source.Anchor != "" {
		y.anchors[source] = anchor{n, y.weight - before}
	}
	return n
}

func (y *yamlReader) follow(n *node, target *yaml.Node) *node {
	found, complete := y.anchors[target]
	if !complete {
		return y.giveUp(n, "an alias refers to a value that holds it")
	}
	if y.aliased += found.weight; y.aliased > maxAliased {
		return y.giveUp(n, "the aliases in this file expand to too much")
	}
	y.weight += found.weight
	shared := *found.node
	return &shared
}

func (y *yamlReader) giveUp(n *node, message string) *node {
	if !y.runaway {
		y.report.add(n.problem("", "%s", message))
	}
	y.runaway = true
	return n
}

func (y *yamlReader) readEntries(n *node, source *yaml.Node) {
	lines := map[string]int{}
	var inherited []child
	for pair := range slices.Chunk(source.Content, 2) {
		key, item := y.read(pair[0]), y.read(pair[1])
		switch {
		case pair[0].ShortTag() == "!!merge" && lines[key.text] != 0:
			// Parsers disagree on which of the two wins.
			y.report.add(key.problem("", "a second <<, after line %d; write <<: [*a, *b], where the first wins", lines[key.text]))
		case pair[0].ShortTag() == "!!merge":
			lines[key.text], inherited = key.line, y.merged(item)
		case !key.scalar():
			y.report.add(key.problem("", "a key must be a plain name"))
		case source.Style&yaml.FlowStyle != 0 && item.kind == null && pair[1].Value == "":
			// The "key" may be the rest of a secret, so it is not shown.
			y.report.add(key.problem("",
				"a key in {…} has no value; put a space after each colon, and quote a value with a comma"))
		case lines[key.text] != 0:
			y.report.add(duplicate(key.position, key.text, lines[key.text]))
		default:
			lines[key.text], item.line = key.line, key.line
			n.children = append(n.children, child{key.text, item})
		}
	}
	for _, entry := range inherited {
		if lines[entry.name] == 0 {
			lines[entry.name] = entry.line
			n.children = append(n.children, entry)
		}
	}
}

// merged returns the entries that "<<" brings in.
func (y *yamlReader) merged(from *node) []child {
	if from.kind == mapKind {
		return from.children
	}
	if from.kind != listKind && !y.runaway {
		y.report.add(from.problem("", "<< takes a map, or a list of maps"))
	}
	var entries []child
	for _, item := range from.children {
		entries = append(entries, y.merged(item.node)...)
	}
	return entries
}

func duplicate(at position, name string, first int) Problem {
	return at.problem("", "duplicate key %s, first on line %d; keep one", shownKey(name), first)
}

// shownKey leaves out what may be a value that has run into its key.
func shownKey(name string) string {
	if end := strings.IndexAny(name, ":= "); end > 0 {
		name = name[:end+1] + "…"
	}
	return strconv.Quote(name[:min(len(name), 80)])
}
