package config

import (
	"io/fs"
	"syscall"
)

// changeTime moves where the modification time does not: on chown, and on a copy that keeps times.
func changeTime(info fs.FileInfo) int64 {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return stat.Ctim.Nano()
	}
	return 0
}
