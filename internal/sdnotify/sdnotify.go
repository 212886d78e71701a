// Package sdnotify speaks systemd's readiness protocol, as sd_notify(3) does.
package sdnotify

import (
	"net"
	"os"
)

// Ready tells systemd that a Type=notify service is up. Elsewhere it does nothing.
func Ready() error {
	path := os.Getenv("NOTIFY_SOCKET")
	if path == "" {
		return nil
	}
	conn, err := net.DialUnix("unixgram", nil, &net.UnixAddr{Net: "unixgram", Name: path})
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.Write([]byte("READY=1"))
	return err
}
