package config

import (
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"
)

// lineIndex turns byte offsets into positions.
type lineIndex struct {
	file string
	ends []int
}

func indexLines(file, content string) lineIndex {
	index := lineIndex{file: file}
	for i := range len(content) {
		if content[i] == '\n' {
			index.ends = append(index.ends, i)
		}
	}
	return index
}

func (x lineIndex) at(offset int) position {
	before, _ := slices.BinarySearch(x.ends, offset)
	return position{x.file, before + 1}
}

type jsonReader struct {
	*json.Decoder
	lines  lineIndex
	report *report
}

func parseJSON(file, content string, r *report) *node {
	if strings.TrimSpace(content) == "" {
		return &node{position: position{file, 1}}
	}
	lines := indexLines(file, content)
	if err := json.Unmarshal([]byte(content), new(json.RawMessage)); err != nil {
		offset := 0
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			offset = int(syntax.Offset) - 1
		}
		r.add(lines.at(offset).problem("", "not valid JSON, which takes no comments or trailing commas: %v", err))
		return nil
	}
	reader := jsonReader{json.NewDecoder(strings.NewReader(content)), lines, r}
	reader.UseNumber()
	return reader.read()
}

// read meets no errors, as the whole text is known to be valid.
func (j jsonReader) read() *node {
	token, _ := j.Token()
	n := &node{position: j.lines.at(int(j.InputOffset()))}
	switch token := token.(type) {
	case string:
		n.kind, n.text = stringKind, token
	case json.Number:
		n.kind, n.text = numberKind, token.String()
	case bool:
		n.kind, n.text = boolKind, strconv.FormatBool(token)
	case json.Delim:
		if token == '{' {
			j.readEntries(n)
		} else {
			for n.kind = listKind; j.More(); {
				n.children = append(n.children, child{node: j.read()})
			}
		}
		_, _ = j.Token()
	}
	return n
}

func (j jsonReader) readEntries(n *node) {
	n.kind = mapKind
	lines := map[string]int{}
	for j.More() {
		key, item := j.read(), j.read()
		if first := lines[key.text]; first != 0 {
			j.report.add(duplicate(key.position, key.text, first))
			continue
		}
		lines[key.text], item.line = key.line, key.line
		n.children = append(n.children, child{key.text, item})
	}
}
