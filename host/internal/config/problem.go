package config

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Problem is one fault. Its message never holds a secret.
type Problem struct {
	// File is a path, or the variable or flag that set the value.
	File    string `json:"file"`
	Line    int    `json:"line,omitempty"`
	Key     string `json:"key,omitempty"`
	Message string `json:"message"`

	cause error
}

func (p Problem) Error() string {
	place := p.File
	if p.Line > 0 {
		place += ":" + strconv.Itoa(p.Line)
	}
	parts := slices.DeleteFunc([]string{place, p.Key, p.Message}, func(part string) bool { return part == "" })
	return strings.Join(parts, ": ")
}

// Within reports whether the problem lies at or below a dotted key.
func (p Problem) Within(key string) bool { return strings.HasPrefix(p.Key+".", key+".") }

// Unwrap returns the error that was given a position, if any.
func (p Problem) Unwrap() error { return p.cause }

// Problems is the error for a bad configuration.
type Problems []Problem

// Error has one line for each problem.
func (p Problems) Error() string {
	lines := make([]string, len(p))
	for i, problem := range p {
		lines[i] = problem.Error()
	}
	return strings.Join(lines, "\n")
}

// Unwrap lets [errors.Is] see each problem's cause.
func (p Problems) Unwrap() []error {
	errs := make([]error, len(p))
	for i, problem := range p {
		errs[i] = problem
	}
	return errs
}

// Err returns p in order of file and line, or nil if it is empty.
func (p Problems) Err() error {
	if len(p) == 0 {
		return nil
	}
	slices.SortStableFunc(p, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line))
	})
	return p
}

// position is where something was written.
type position struct {
	file string
	line int
}

func (at position) problem(key, format string, args ...any) Problem {
	return Problem{File: at.file, Line: at.line, Key: key, Message: fmt.Sprintf(format, args...)}
}

func (at position) wrap(key string, cause error) Problem {
	return Problem{File: at.file, Line: at.line, Key: key, Message: cause.Error(), cause: cause}
}

// report gathers all that is wrong, so that one run shows it all.
type report struct {
	problems Problems
	warnings Problems
}

func (r *report) add(problem Problem) { r.problems = append(r.problems, problem) }

// Suggest returns `; did you mean "x"?` if one of known is close to word, else "".
func Suggest(word string, known []string) string {
	word = strings.ToLower(word)
	best, bestDistance := "", min(1+len(word)/4, 3)+1
	for _, candidate := range known {
		if max(len(word)-len(candidate), len(candidate)-len(word)) >= bestDistance {
			continue
		}
		if d := distance(word, strings.ToLower(candidate)); d < bestDistance {
			best, bestDistance = candidate, d
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

// distance counts insertions, deletions, changes and swaps of neighbours.
func distance(a, b string) int {
	rows := make([][]int, len(a)+1)
	for i := range rows {
		rows[i] = make([]int, len(b)+1)
		for j := range rows[i] {
			if i == 0 || j == 0 {
				rows[i][j] = i + j
				continue
			}
			change := rows[i-1][j-1]
			if a[i-1] != b[j-1] {
				change++
			}
			rows[i][j] = min(change, rows[i-1][j]+1, rows[i][j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				rows[i][j] = min(rows[i][j], rows[i-2][j-2]+1)
			}
		}
	}
	return rows[len(a)][len(b)]
}
