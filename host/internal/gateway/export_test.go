package gateway

import "time"

// SetDescriptorLimit has the gateway share out another limit than the process's.
func (g *Gateway) SetDescriptorLimit(limit int) { g.proxy.waiting = newWaitingLimit(limit) }

// SetMaxStall replaces the time for which a visitor may stall.
func (g *Gateway) SetMaxStall(limit time.Duration) { g.proxy.maxStall = limit }

// SetMaxSilence replaces the time for which an HTTP/2 connection may be silent.
func (g *Gateway) SetMaxSilence(limit time.Duration) { g.proxy.transports.maxSilence = limit }
