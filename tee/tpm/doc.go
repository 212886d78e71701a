// Package tpm derives a device's root secret inside a TPM 2.0.
//
// Connecting and deriving are apart, so that one process can relay commands
// while only another learns the secret. A program that runs a device needs only
// [Spec], [PCRs] and their parsers; no user needs the rest.
//
// # Connecting
//
// [ParseSpec] reads the name of a TPM and [Open] connects to it. The embedded
// and swtpm kinds are child processes whose state is one versioned,
// checksummed file in OpenOptions.Dir. The file is replaced atomically, and
// is durable before the command that changed it is answered; starting the TPM
// and deriving the secret do not write it. The other kinds belong to someone
// else, and nothing in them is flushed that the connection did not load. Most
// TPMs serve one client at a time: close the [Conn] once the secret is derived.
// With OpenOptions.Guard, even a program that is killed leaves nothing loaded.
//
// # Deriving
//
// [Enroll] runs once, when a device is made, and returns a [Binding] for the
// caller to store. [Derive] gives the same [Secret] from that binding at every
// boot. Neither stores anything in the TPM. The secret is
//
//	HMAC-SHA-256(key, "swtee root v1 " + mode + " " + Binding.Salt)
//
// where mode is "lab" or "standard", and key is the owner hierarchy's primary
// key that tpm2-tools makes with
//
//	tpm2_createprimary -C o -g sha256 -G hmac \
//	  -a 'fixedtpm|fixedparent|sensitivedataorigin|userwithauth|noda|sign'
//
// The label and the secret travel encrypted, in a session salted to the
// storage root key (SRK) that Enroll saw. That defeats a listener on the way
// to the TPM, but not someone who has the binding and may use the TPM.
//
// With [Options.PCRs] the key is instead one that the TPM will use only while
// those registers keep their values. A TPM without ECC gets an RSA SRK, and one
// without TPM2_HMAC an HMAC sequence; the secret is the same.
//
// A TPM that wants an owner password, when none is given, gets a random secret
// instead, sealed under its persistent SRK.
//
// # Rebinding and recovery
//
// A [Root] is the secret with its binding. [Root.Rebind] seals the same secret to
// other PCR values, [Root.RebindFor] prepares for an update, [Root.AddRecoveryKey] wraps it under a key that can be typed,
// and [RecoverRoot] opens it with that key on any TPM. A binding that was changed
// carries a MAC under the secret, and the names of the changes that led to it.
//
// # Counting
//
// A [Counter] is the one thing that this package stores in a TPM, and only when
// asked. Secure storage follows it to detect an old copy of itself, through an
// [Anchor], which authenticates every answer.
//
// # Errors
//
// An error that a user can act on has, somewhere in its chain, a method
// Hint() string that gives the remedy.
package tpm
