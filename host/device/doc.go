// Package device wires the TPM, RPMB, the trusted apps and the host services
// into something that boots.
//
// [Start] runs a device, as `swtee serve` does; a program that calls it must call
// [RunApp] first thing in main. [Connect] controls one that is running, from any
// process. [Socket] gives the clients in package hal their way in. For a device
// inside a Go test, use package swteetest.
package device
