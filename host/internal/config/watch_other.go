//go:build !linux

package config

import "io/fs"

func changeTime(fs.FileInfo) int64 { return 0 }
