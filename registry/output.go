package registry

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	maxLine        = 16 << 10
	linesPerSecond = 100
	tailLines      = 12
	tailWidth      = 300
)

// output turns what a process prints into log records, at a bounded rate, and
// keeps the last lines to explain a failure.
type output struct {
	logger *slog.Logger

	mu      sync.Mutex
	streams []*lineWriter
	tail    []string
	second  time.Time
	lines   int
}

// lineWriter splits one stream into lines, and cuts those that are too long.
type lineWriter struct {
	output  *output
	first   chan<- string
	partial []byte
}

func (o *output) stream() io.Writer { return o.streamAfter(nil) }

// streamAfter sends the first line to first, which must have room for it.
func (o *output) streamAfter(first chan<- string) io.Writer {
	o.mu.Lock()
	defer o.mu.Unlock()
	w := &lineWriter{output: o, first: first}
	o.streams = append(o.streams, w)
	return w
}

func (w *lineWriter) Write(data []byte) (int, error) {
	w.output.mu.Lock()
	defer w.output.mu.Unlock()
	for piece := range bytes.Lines(data) {
		piece, complete := bytes.CutSuffix(piece, []byte("\n"))
		w.partial = append(w.partial, piece[:min(len(piece), maxLine-len(w.partial))]...)
		if complete {
			w.endLine()
		}
	}
	return len(data), nil
}

func (w *lineWriter) endLine() {
	line := bytes.TrimRight(w.partial, "\r")
	w.partial = w.partial[:0]
	if w.first != nil {
		w.first <- string(line)
		w.first = nil
	} else if len(line) > 0 {
		w.output.record(line)
	}
}

// flush takes in last lines that had no line end.
func (o *output) flush() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, w := range o.streams {
		if len(w.partial) > 0 {
			w.endLine()
		}
	}
}

func (o *output) record(line []byte) {
	if len(o.tail) == tailLines {
		o.tail = slices.Delete(o.tail, 0, 1)
	}
	o.tail = append(o.tail, string(line[:min(len(line), tailWidth)]))

	if now := time.Now(); now.Sub(o.second) >= time.Second {
		o.second, o.lines = now, 0
	}
	o.lines++
	switch {
	case o.lines <= linesPerSecond:
		level, message, attrs := parseRecord(line)
		o.logger.LogAttrs(context.Background(), level, message, attrs...)
	case o.lines == linesPerSecond+1:
		o.logger.Warn("the plugin floods its log; dropping lines", "limit_per_second", linesPerSecond)
	}
}

// lastLines returns the tail, laid out to follow an error.
func (o *output) lastLines() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.tail) == 0 {
		return ""
	}
	var lines strings.Builder
	lines.WriteString("; its last output:")
	for _, line := range o.tail {
		lines.WriteString("\n    " + printable(line, tailWidth))
	}
	return lines.String()
}

// parseRecord reads a line of hclog's JSON. Any other line is a plain message.
func parseRecord(line []byte) (slog.Level, string, []slog.Attr) {
	var fields map[string]json.RawMessage
	if json.Unmarshal(line, &fields) != nil || fields["@message"] == nil {
		return slog.LevelInfo, printable(string(line), maxLine), nil
	}
	var attrs []slog.Attr
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		name := printable(key, 64)
		switch name {
		case "@message", "@level", "@timestamp":
			continue
		case "plugin", slog.TimeKey, slog.LevelKey, slog.MessageKey:
			name = "plugin_" + name
		}
		attrs = append(attrs, slog.String(name, fieldText(fields[key])))
	}
	var level slog.Level
	if name := fieldText(fields["@level"]); name == "trace" {
		level = slog.LevelDebug
	} else if level.UnmarshalText([]byte(name)) != nil {
		level = slog.LevelInfo
	}
	return level, printable(fieldText(fields["@message"]), maxLine), attrs
}

func fieldText(raw json.RawMessage) string {
	var s string
	if json.Unmarshal(raw, &s) != nil {
		return string(raw)
	}
	return s
}
