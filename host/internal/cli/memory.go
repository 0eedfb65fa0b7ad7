package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"time"
)

// headroom is the least garbage that may gather between collections. With Go's
// default, a busy gateway's small heap is collected dozens of times a second.
const headroom = 24 << 20

// tuneMemory adjusts the collector for a server, unless GOGC has. Call the
// result when the server ends.
func tuneMemory() (stop func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	// The collector counts this as live, but it is never touched and so never resident.
	ballast := make([]byte, headroom)
	// Starting up leaves garbage that an idle server would keep for minutes.
	timer := time.AfterFunc(2*time.Second, debug.FreeOSMemory)
	return func() {
		timer.Stop()
		runtime.KeepAlive(ballast)
	}
}
