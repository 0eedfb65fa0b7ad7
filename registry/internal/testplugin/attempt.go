package main

import (
	"fmt"
	"net"
	"os"
	"strconv"
	"syscall"
)

// attempt tries something that the sandbox may forbid, on a target of the test's.
func attempt(action, target string) error {
	switch action {
	case "read":
		_, err := os.ReadFile(target)
		return err
	case "list":
		_, err := os.ReadDir(target)
		return err
	case "write":
		return os.WriteFile(os.ExpandEnv(target), []byte("written"), 0o600)
	case "open":
		file, err := os.Open(target)
		if err != nil {
			return err
		}
		return file.Close()
	case "dial":
		conn, err := net.Dial("tcp", target)
		if err != nil {
			return err
		}
		return conn.Close()
	case "signal":
		pid, err := strconv.Atoi(target)
		if err != nil {
			return err
		}
		process, err := os.FindProcess(pid)
		if err != nil {
			return err
		}
		// Signal 0 is checked like any other, and does nothing.
		return process.Signal(syscall.Signal(0))
	}
	return fmt.Errorf("no such action: %s", action)
}
