// Command relay passes connections on, and adds a delay to each round trip. Inside the benchmark's
// own process it would also wait for the browsers' goroutines, and add far more than it was asked to.
package main

import (
	"flag"
	"io"
	"log"
	"net"
	"slices"
	"time"
)

func main() {
	from, to := flag.String("from", "", "address to listen on"), flag.String("to", "", "address to connect to")
	delay := flag.Duration("delay", 0, "added to each round trip")
	flag.Parse()
	listener, err := net.Listen("tcp", *from)
	if err != nil {
		log.Fatal(err)
	}
	for {
		client, err := listener.Accept()
		if err != nil {
			log.Fatal(err)
		}
		server, err := net.Dial("tcp", *to)
		if err != nil {
			_ = client.Close()
			continue
		}
		go copyLate(client, server, *delay)
		go func() {
			_, _ = io.Copy(server, client)
			_ = server.Close()
		}()
	}
}

// copyLate delays each byte, without limiting the rate.
func copyLate(to, from net.Conn, delay time.Duration) {
	type chunk struct {
		data []byte
		due  time.Time
	}
	chunks := make(chan chunk, 1024)
	go func() {
		defer to.Close()
		for c := range chunks {
			time.Sleep(time.Until(c.due))
			_, _ = to.Write(c.data)
		}
	}()
	defer close(chunks)
	for buffer := make([]byte, 64<<10); ; {
		size, err := from.Read(buffer)
		if err != nil {
			return
		}
		chunks <- chunk{slices.Clone(buffer[:size]), time.Now().Add(delay)}
	}
}
