// Package device wires the TPM, RPMB, the trusted apps and the host services
// into something that boots.
//
// [Start] runs a device, as `swtee serve` does; a program that calls it must call
// [RunApp] first thing in main. To reach one that is running, use package deviceclient,
// which links far less. For a device inside a Go test, use package swteetest.
package device
