package main

import (
	"net"
	"testing"
)

func TestReadyIsSentOnlyWhereASocketIsNamed(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", "")
	if err := notifySystemd(); err != nil {
		t.Errorf("with no socket: %v", err)
	}
	t.Chdir(t.TempDir()) // keeps the socket's name short
	manager, err := net.ListenPacket("unixgram", "notify")
	if err != nil {
		t.Fatal(err)
	}
	defer manager.Close()
	t.Setenv("NOTIFY_SOCKET", "notify")
	if err := notifySystemd(); err != nil {
		t.Fatal(err)
	}
	got := make([]byte, 64)
	if n, _, err := manager.ReadFrom(got); err != nil || string(got[:n]) != "READY=1" {
		t.Errorf("got %q, %v", got[:n], err)
	}
}
