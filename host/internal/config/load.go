package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Source is all that a configuration is read from.
type Source struct {
	Path string
	// Environ is in the form of [os.Environ].
	Environ []string
	// Overrides come from flags, by dotted key.
	Overrides map[string]string
}

type loader struct {
	report
	files
	source  Source
	workDir string
	// dir is the main file's directory.
	dir       string
	variables map[string]string
	// referenced holds the variables that ${env:…} has named.
	referenced map[string]bool
}

// Load reads and checks a configuration. Its error is [Problems]. Even then it
// returns as much as could be read, which is fit to check and to watch, but
// never to serve.
func Load(source Source) (*Config, error) {
	l := newLoader(source)
	path := absolute(l.workDir, source.Path)
	l.dir = filepath.Dir(path)

	root := l.parse(path)
	if root == nil {
		root = &node{position: position{file: displayPath(l.workDir, path)}, kind: mapKind}
	}
	l.addEnvironmentFiles(root)
	c := l.build(root)
	c.Path = path
	if len(c.Environments) == 0 && len(l.problems) == 0 {
		l.add(root.problem("environments", "there is none; add one here, or as environments/NAME.yaml"))
	}
	return c, l.problems.Err()
}

// Defaults is the configuration when there is no file: it has no environment.
func Defaults(source Source) (*Config, error) {
	l := newLoader(source)
	l.dir = l.workDir
	c := l.build(&node{kind: mapKind})
	return c, l.problems.Err()
}

// LoadProvider reads a file that holds one provider's config block and nothing else.
func LoadProvider(source Source, plugin string) (*Provider, error) {
	l := newLoader(source)
	path := absolute(l.workDir, source.Path)
	l.dir = filepath.Dir(path)
	root := l.parse(path)
	if root == nil {
		return nil, l.problems.Err()
	}
	config := l.resolve(value{node: root, report: &l.report})
	p := &Provider{ID: plugin, Plugin: plugin, block: &block{provider: root.position, config: config}}
	return p, l.problems.Err()
}

func newLoader(source Source) *loader {
	l := &loader{
		files:      files{seen: snapshot{}, texts: map[string]string{}},
		source:     source,
		variables:  map[string]string{},
		referenced: map[string]bool{},
	}
	l.workDir, _ = os.Getwd()
	for _, variable := range source.Environ {
		name, content, _ := strings.Cut(variable, "=")
		l.variables[name] = content
	}
	return l
}

func (l *loader) build(fromFiles *node) *Config {
	variables, unknown := l.variableLayer(fromFiles)
	root := value{node: l.merge(fromFiles, variables, l.flagLayer()), report: &l.report}
	root.node = l.resolve(root)
	root.node = conformer{root: hostSchema(), host: true}.conform(root, hostSchema())
	c := l.decode(root)

	for _, warning := range unknown {
		if !l.referenced[warning.File] {
			l.warnings = append(l.warnings, warning)
		}
	}
	c.Warnings, c.seen = l.warnings, l.seen
	c.PrivateFiles = l.private
	return c
}

// parse returns a map, or nil if the file cannot be used.
func (l *loader) parse(path string) *node {
	at := position{file: displayPath(l.workDir, path)}
	content, err := l.text(path)
	if err != nil {
		l.add(at.wrap("", err))
		return nil
	}
	var root *node
	before := len(l.problems)
	switch strings.ToLower(filepath.Ext(path)) {
	case ".toml":
		root = parseTOML(at.file, content, &l.report)
	case ".json":
		root = parseJSON(at.file, content, &l.report)
	default:
		root = parseYAML(at.file, content, &l.report)
	}
	switch {
	case root != nil && root.kind != mapKind && root.kind != null:
		l.add(root.problem("", "the file must hold keys and values"))
		fallthrough
	case root == nil:
		l.problems = append(l.problems[:before], blamePaste(content, l.problems[before:])...)
		return nil
	}
	if deep := root.below(maxDepth); deep != nil {
		l.add(deep.problem("", "the values are nested too deeply"))
		return nil
	}
	// Editors read $schema, and x- keys are a place to define YAML anchors.
	root.kind = mapKind
	root.children = slices.DeleteFunc(root.children, func(c child) bool {
		return c.name == "$schema" || strings.HasPrefix(c.name, "x-")
	})
	return root
}

// blamePaste names what copying from a web page leaves behind, if that lies at
// a syntax error. The parser's own message would point at something else.
func blamePaste(content string, problems Problems) Problems {
	last := problems[len(problems)-1]
	for i, line := range strings.Split(content, "\n") {
		switch at := (position{last.File, i + 1}); {
		case at.line < last.Line-1 || at.line > last.Line:
		case strings.Contains(line, "\u00a0"):
			return Problems{at.problem("", "this line holds a no-break space; type a plain one in its place")}
		case strings.HasPrefix(line, "```"):
			return Problems{at.problem("", "this line is a Markdown code fence; remove it")}
		}
	}
	return problems
}

func (l *loader) addEnvironmentFiles(root *node) {
	dir := filepath.Join(l.dir, "environments")
	l.look(dir)
	names, err := environmentFiles(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		l.add(position{file: displayPath(l.workDir, dir)}.problem("", "%v", err))
		return
	}
	all := root.find("environments")
	if all == nil {
		all = &node{position: root.position}
		root.children = append(root.children, child{"environments", all})
	}
	for _, file := range names {
		name := strings.TrimSuffix(file, filepath.Ext(file))
		environment := l.parse(filepath.Join(dir, file))
		switch earlier := all.find(name); {
		case environment == nil:
		case earlier != nil:
			l.add(environment.problem("environments."+name, "is also defined at %s:%d; keep one", earlier.file, earlier.line))
		case all.kind == null || all.kind == mapKind:
			all.kind, all.children = mapKind, append(all.children, child{name, environment})
		}
	}
}

func absolute(base, path string) string {
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(base, path)
}
