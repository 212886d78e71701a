// Package wire holds KeyMint's messages, tags and error codes, in the CBOR of
// AOSP's Rust reference for KeyMint 4 and 5.
//
// Most programs want the client in package hal, and need this package only to
// describe keys and operations.
//
// # Parameters
//
// Each tag knows the type of its values, so the compiler checks a list:
//
//	params := wire.Params{
//		wire.TagAlgorithm.Of(wire.AlgorithmAES),
//		wire.TagKeySize.Of(256),
//		wire.TagNoAuthRequired.Set(),
//	}
//	bits, ok := wire.TagKeySize.Get(params)
//
// A tag that repeats, such as [TagPurpose], appears once for each value.
//
// # Certificates and wrapped keys
//
// [ParseAttestation] reads what a key's certificate attests. [DescribeKey] and
// [WrappedKey] encode a key that is to reach the device encrypted.
//
// # Errors
//
// A refusal is an [Error]. Test for one with [errors.Is].
package wire

const (
	// Port is where the TEE's KeyMint listens.
	Port = "com.android.trusty.keymint"
	// StrongBoxPort is where a StrongBox listens, on a device that has one.
	StrongBoxPort = "swtee.strongbox"
	// StrongBoxUUID tells swtee's StrongBox from an app of your own that has its name.
	StrongBoxUUID = "c7e1b0a4-62d9-4f37-9b58-3a0d84f6e21c"
)
