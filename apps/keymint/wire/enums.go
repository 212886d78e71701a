package wire

import (
	"strconv"

	"github.com/swtee/swtee/ipc"
)

// An Algorithm is a kind of key.
type Algorithm int32

// The algorithms.
const (
	AlgorithmRSA       Algorithm = 1
	AlgorithmEC        Algorithm = 3
	AlgorithmMLDSA     Algorithm = 4 // since KeyMint 5
	AlgorithmAES       Algorithm = 32
	AlgorithmTripleDES Algorithm = 33
	AlgorithmHMAC      Algorithm = 128
)

var algorithmNames = names(map[Algorithm]string{
	AlgorithmRSA:       "RSA",
	AlgorithmEC:        "EC",
	AlgorithmMLDSA:     "ML_DSA",
	AlgorithmAES:       "AES",
	AlgorithmTripleDES: "TRIPLE_DES",
	AlgorithmHMAC:      "HMAC",
})

func (a Algorithm) String() string { return enumName(algorithmNames, int32(a)) }

// IsAsymmetric reports whether a key of the algorithm has a public half and certificates.
func (a Algorithm) IsAsymmetric() bool {
	return a == AlgorithmRSA || a == AlgorithmEC || a == AlgorithmMLDSA
}

// A Purpose is something that a key may be used for.
type Purpose int32

// The purposes.
const (
	PurposeEncrypt   Purpose = 0
	PurposeDecrypt   Purpose = 1
	PurposeSign      Purpose = 2
	PurposeVerify    Purpose = 3
	PurposeWrapKey   Purpose = 5
	PurposeAgreeKey  Purpose = 6
	PurposeAttestKey Purpose = 7
)

var purposeNames = names(map[Purpose]string{
	PurposeEncrypt:   "ENCRYPT",
	PurposeDecrypt:   "DECRYPT",
	PurposeSign:      "SIGN",
	PurposeVerify:    "VERIFY",
	PurposeWrapKey:   "WRAP_KEY",
	PurposeAgreeKey:  "AGREE_KEY",
	PurposeAttestKey: "ATTEST_KEY",
})

func (p Purpose) String() string { return enumName(purposeNames, int32(p)) }

// UnmarshalItem implements [ipc.Unmarshaler].
func (p *Purpose) UnmarshalItem(item ipc.Item) error {
	return decodeEnum(item, purposeNames, (*int32)(p))
}

// A BlockMode is a way to run a block cipher.
type BlockMode int32

// The block modes.
const (
	BlockModeECB BlockMode = 1
	BlockModeCBC BlockMode = 2
	BlockModeCTR BlockMode = 3
	BlockModeGCM BlockMode = 32
)

var blockModeNames = names(map[BlockMode]string{
	BlockModeECB: "ECB",
	BlockModeCBC: "CBC",
	BlockModeCTR: "CTR",
	BlockModeGCM: "GCM",
})

func (b BlockMode) String() string { return enumName(blockModeNames, int32(b)) }

// A Digest is a hash function.
type Digest int32

// The digests.
const (
	DigestNone   Digest = 0
	DigestMD5    Digest = 1
	DigestSHA1   Digest = 2
	DigestSHA224 Digest = 3
	DigestSHA256 Digest = 4
	DigestSHA384 Digest = 5
	DigestSHA512 Digest = 6
)

var digestNames = names(map[Digest]string{
	DigestNone:   "NONE",
	DigestMD5:    "MD5",
	DigestSHA1:   "SHA1",
	DigestSHA224: "SHA_2_224",
	DigestSHA256: "SHA_2_256",
	DigestSHA384: "SHA_2_384",
	DigestSHA512: "SHA_2_512",
})

func (d Digest) String() string { return enumName(digestNames, int32(d)) }

// A Padding is a way to fill a block.
type Padding int32

// The paddings.
const (
	PaddingNone         Padding = 1
	PaddingOAEP         Padding = 2
	PaddingPSS          Padding = 3
	PaddingPKCS1Encrypt Padding = 4
	PaddingPKCS1Sign    Padding = 5
	PaddingPKCS7        Padding = 64
)

var paddingNames = names(map[Padding]string{
	PaddingNone:         "NONE",
	PaddingOAEP:         "RSA_OAEP",
	PaddingPSS:          "RSA_PSS",
	PaddingPKCS1Encrypt: "RSA_PKCS1_1_5_ENCRYPT",
	PaddingPKCS1Sign:    "RSA_PKCS1_1_5_SIGN",
	PaddingPKCS7:        "PKCS7",
})

func (p Padding) String() string { return enumName(paddingNames, int32(p)) }

// A Curve is an elliptic curve.
type Curve int32

// The curves.
const (
	CurveP224  Curve = 0
	CurveP256  Curve = 1
	CurveP384  Curve = 2
	CurveP521  Curve = 3
	Curve25519 Curve = 4
)

var curveNames = names(map[Curve]string{
	CurveP224:  "P_224",
	CurveP256:  "P_256",
	CurveP384:  "P_384",
	CurveP521:  "P_521",
	Curve25519: "CURVE_25519",
})

func (c Curve) String() string { return enumName(curveNames, int32(c)) }

// An MLDSAVariant is a parameter set of FIPS 204.
type MLDSAVariant int32

// KeyMint has no ML-DSA-44.
const (
	MLDSA65 MLDSAVariant = 1
	MLDSA87 MLDSAVariant = 2
)

var mlDSAVariantNames = names(map[MLDSAVariant]string{
	MLDSA65: "ML_DSA_65",
	MLDSA87: "ML_DSA_87",
})

func (v MLDSAVariant) String() string { return enumName(mlDSAVariantNames, int32(v)) }

// A KeyFormat is the encoding of a key to import.
type KeyFormat int32

// The key formats.
const (
	FormatX509  KeyFormat = 0
	FormatPKCS8 KeyFormat = 1
	FormatRaw   KeyFormat = 3
)

var keyFormatNames = names(map[KeyFormat]string{
	FormatX509:  "X509",
	FormatPKCS8: "PKCS8",
	FormatRaw:   "RAW",
})

func (k KeyFormat) String() string { return enumName(keyFormatNames, int32(k)) }

// UnmarshalItem implements [ipc.Unmarshaler].
func (k *KeyFormat) UnmarshalItem(item ipc.Item) error {
	return decodeEnum(item, keyFormatNames, (*int32)(k))
}

// An Origin is where a key came from.
type Origin int32

// The origins.
const (
	OriginGenerated        Origin = 0
	OriginDerived          Origin = 1
	OriginImported         Origin = 2
	OriginReserved         Origin = 3
	OriginSecurelyImported Origin = 4
)

var originNames = names(map[Origin]string{
	OriginGenerated:        "GENERATED",
	OriginDerived:          "DERIVED",
	OriginImported:         "IMPORTED",
	OriginReserved:         "RESERVED",
	OriginSecurelyImported: "SECURELY_IMPORTED",
})

func (o Origin) String() string { return enumName(originNames, int32(o)) }

// A SecurityLevel is who enforces something.
type SecurityLevel int32

// The security levels.
const (
	LevelSoftware  SecurityLevel = 0
	LevelTEE       SecurityLevel = 1
	LevelStrongBox SecurityLevel = 2
	LevelKeystore  SecurityLevel = 100
)

var securityLevelNames = names(map[SecurityLevel]string{
	LevelSoftware:  "SOFTWARE",
	LevelTEE:       "TRUSTED_ENVIRONMENT",
	LevelStrongBox: "STRONGBOX",
	LevelKeystore:  "KEYSTORE",
})

func (s SecurityLevel) String() string { return enumName(securityLevelNames, int32(s)) }

// UnmarshalItem implements [ipc.Unmarshaler].
func (s *SecurityLevel) UnmarshalItem(item ipc.Item) error {
	return decodeEnum(item, securityLevelNames, (*int32)(s))
}

// A BootState is the verdict of verified boot.
type BootState int32

// The boot states.
const (
	BootVerified   BootState = 0
	BootSelfSigned BootState = 1
	BootUnverified BootState = 2
	BootFailed     BootState = 3
)

var bootStateNames = names(map[BootState]string{
	BootVerified:   "VERIFIED",
	BootSelfSigned: "SELF_SIGNED",
	BootUnverified: "UNVERIFIED",
	BootFailed:     "FAILED",
})

func (b BootState) String() string { return enumName(bootStateNames, int32(b)) }

func names[Enum ~int32](typed map[Enum]string) map[int32]string {
	plain := make(map[int32]string, len(typed))
	for value, name := range typed {
		plain[int32(value)] = name
	}
	return plain
}

func enumName(names map[int32]string, value int32) string {
	if name, ok := names[value]; ok {
		return name
	}
	return strconv.Itoa(int(value))
}

func decodeEnum(item ipc.Item, names map[int32]string, into *int32) error {
	if err := item.Decode(into); err != nil {
		return err
	}
	if _, ok := names[*into]; !ok {
		return ipc.ErrMalformed.With("unknown enum value %d", *into)
	}
	return nil
}
