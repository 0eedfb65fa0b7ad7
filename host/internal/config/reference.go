package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
)

var (
	// A reference with no closing brace matches too, so that it can be refused.
	reference    = regexp.MustCompile(`\$?\$\{(env|file):([^}\n]*)(\}?)`)
	variableName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
	// lookAlike is a whole value in another tool's syntax, which would make a guessable
	// secret: ${NAME}, $NAME, $(NAME), $env:NAME, {$NAME}, {env.NAME} or %NAME%.
	lookAlike = regexp.MustCompile(`^(\$\{[^{}]+\}|\$[A-Z_][A-Z0-9_]+|\$\(\w+\)|\$env:\w+|\{(\$|env\.)\w+\}|%[A-Z_][A-Z0-9_]+%)$`)
)

// resolve replaces references. It runs after parsing and only once, so the
// characters of a secret mean nothing, even if they look like a reference.
func (l *loader) resolve(v value) *node {
	switch {
	case v.kind == mapKind || v.kind == listKind:
		resolved := v.as(v.kind, "")
		for name, item := range v.all() {
			resolved.children = append(resolved.children, child{name, l.resolve(item)})
		}
		return resolved
	case v.kind != stringKind:
		return v.node
	case !v.outside && lookAlike.MatchString(v.text) && !reference.MatchString(v.text):
		return v.refuse("a reference is written ${env:NAME} or ${file:PATH}")
	case !strings.Contains(v.text, "${"):
		return v.node
	}
	expanded, err := expand(v.text, func(scheme, name string) (string, error) {
		if scheme == "env" {
			return l.variable(name)
		}
		return l.fileText(v, name)
	})
	if err != nil {
		return v.refuse("%v", err)
	}
	if expanded == "" {
		// Not an error for a plugin's option: removing the last user from a file must take effect.
		v.warn("refers to an empty file")
	}
	resolved := v.as(stringKind, expanded)
	resolved.hidden = true
	return resolved
}

// expand replaces each reference in s. $${env:…} stands for ${env:…} itself.
func expand(s string, lookUp func(scheme, name string) (string, error)) (string, error) {
	var pieces []string
	size, end := 0, 0
	for _, match := range reference.FindAllStringSubmatchIndex(s, -1) {
		piece := s[match[0]+1 : match[1]]
		if piece[0] != '$' {
			scheme, name := s[match[2]:match[3]], strings.TrimSpace(s[match[4]:match[5]])
			if match[6] == match[7] || name == "" {
				return "", fmt.Errorf("a ${%s:…} reference lacks its name or its closing brace", scheme)
			}
			var err error
			if piece, err = lookUp(scheme, name); err != nil {
				return "", err
			}
		}
		if size += len(piece); size > maxFile {
			return "", errors.New("the references expand to more than 16 MiB")
		}
		if match[0] == 0 && match[1] == len(s) {
			// Many values may name one large file. They share its text.
			return piece, nil
		}
		if piece == "" {
			return "", errors.New("part of the value refers to an empty file")
		}
		pieces, end = append(pieces, s[end:match[0]], piece), match[1]
	}
	return strings.Join(pieces, "") + s[end:], nil
}

func (l *loader) variable(name string) (string, error) {
	if !variableName.MatchString(name) {
		return "", errors.New("${env:…} takes just a variable's name, with no default")
	}
	l.referenced[name] = true
	content, set := l.variables[name]
	if !set {
		return "", fmt.Errorf("the variable %s is not set", name)
	}
	if strings.TrimSpace(content) == "" {
		return "", fmt.Errorf("the variable %s is empty", name)
	}
	return strings.TrimRight(content, "\r\n"), nil
}

func (l *loader) fileText(v value, name string) (string, error) {
	path, err := l.locate(v, name)
	if err != nil {
		return "", err
	}
	content, err := l.text(path)
	if err != nil {
		return "", fmt.Errorf("%s: %w", displayPath(l.workDir, path), err)
	}
	// A document keeps its start, and with it its indentation and line numbers.
	if line := strings.TrimSpace(content); !strings.Contains(line, "\n") {
		return line, nil
	}
	return strings.TrimRight(content, " \t\n"), nil
}

// locate finds a file beside the main file, or beside the environment's own.
func (l *loader) locate(v value, name string) (string, error) {
	path := absolute(l.dir, name)
	if v.outside {
		return path, nil
	}
	near := absolute(filepath.Dir(absolute(l.workDir, v.file)), name)
	switch {
	case near == path || l.look(near).info == nil:
		return path, nil
	case l.look(path).info == nil:
		return near, nil
	}
	return "", fmt.Errorf("both %s and %s exist; remove one, or give a full path", path, near)
}
