package wire

// The codes of ErrorCode.aidl, and the last two of AOSP's reference.
const (
	ErrRootOfTrustAlreadySet               Error = -1
	ErrUnsupportedPurpose                  Error = -2
	ErrIncompatiblePurpose                 Error = -3
	ErrUnsupportedAlgorithm                Error = -4
	ErrIncompatibleAlgorithm               Error = -5
	ErrUnsupportedKeySize                  Error = -6
	ErrUnsupportedBlockMode                Error = -7
	ErrIncompatibleBlockMode               Error = -8
	ErrUnsupportedMACLength                Error = -9
	ErrUnsupportedPaddingMode              Error = -10
	ErrIncompatiblePaddingMode             Error = -11
	ErrUnsupportedDigest                   Error = -12
	ErrIncompatibleDigest                  Error = -13
	ErrInvalidExpirationTime               Error = -14
	ErrInvalidUserID                       Error = -15
	ErrInvalidAuthorizationTimeout         Error = -16
	ErrUnsupportedKeyFormat                Error = -17
	ErrIncompatibleKeyFormat               Error = -18
	ErrUnsupportedKeyEncryptionAlgorithm   Error = -19
	ErrUnsupportedKeyVerificationAlgorithm Error = -20
	ErrInvalidInputLength                  Error = -21
	ErrKeyExportOptionsInvalid             Error = -22
	ErrDelegationNotAllowed                Error = -23
	ErrKeyNotYetValid                      Error = -24
	ErrKeyExpired                          Error = -25
	ErrKeyUserNotAuthenticated             Error = -26
	ErrOutputParameterNull                 Error = -27
	ErrInvalidOperationHandle              Error = -28
	ErrInsufficientBufferSpace             Error = -29
	ErrVerificationFailed                  Error = -30
	ErrTooManyOperations                   Error = -31
	ErrUnexpectedNullPointer               Error = -32
	ErrInvalidKeyBlob                      Error = -33
	ErrImportedKeyNotEncrypted             Error = -34
	ErrImportedKeyDecryptionFailed         Error = -35
	ErrImportedKeyNotSigned                Error = -36
	ErrImportedKeyVerificationFailed       Error = -37
	ErrInvalidArgument                     Error = -38
	ErrUnsupportedTag                      Error = -39
	ErrInvalidTag                          Error = -40
	ErrMemoryAllocationFailed              Error = -41
	ErrImportParameterMismatch             Error = -44
	ErrSecureHWAccessDenied                Error = -45
	ErrOperationCancelled                  Error = -46
	ErrConcurrentAccessConflict            Error = -47
	ErrSecureHWBusy                        Error = -48
	ErrSecureHWCommunicationFailed         Error = -49
	ErrUnsupportedECField                  Error = -50
	ErrMissingNonce                        Error = -51
	ErrInvalidNonce                        Error = -52
	ErrMissingMACLength                    Error = -53
	ErrKeyRateLimitExceeded                Error = -54
	ErrCallerNonceProhibited               Error = -55
	ErrKeyMaxOpsExceeded                   Error = -56
	ErrInvalidMACLength                    Error = -57
	ErrMissingMinMACLength                 Error = -58
	ErrUnsupportedMinMACLength             Error = -59
	ErrUnsupportedKDF                      Error = -60
	ErrUnsupportedECCurve                  Error = -61
	ErrKeyRequiresUpgrade                  Error = -62
	ErrAttestationChallengeMissing         Error = -63
	ErrKeyMintNotConfigured                Error = -64
	ErrAttestationApplicationIDMissing     Error = -65
	ErrCannotAttestIDs                     Error = -66
	ErrRollbackResistanceUnavailable       Error = -67
	ErrHardwareTypeUnavailable             Error = -68
	ErrProofOfPresenceRequired             Error = -69
	ErrConcurrentProofOfPresenceRequested  Error = -70
	ErrNoUserConfirmation                  Error = -71
	ErrDeviceLocked                        Error = -72
	ErrEarlyBootEnded                      Error = -73
	ErrAttestationKeysNotProvisioned       Error = -74
	ErrAttestationIDsNotProvisioned        Error = -75
	ErrInvalidOperation                    Error = -76
	ErrStorageKeyUnsupported               Error = -77
	ErrIncompatibleMGFDigest               Error = -78
	ErrUnsupportedMGFDigest                Error = -79
	ErrMissingNotBefore                    Error = -80
	ErrMissingNotAfter                     Error = -81
	ErrMissingIssuerSubject                Error = -82
	ErrInvalidIssuerSubject                Error = -83
	ErrBootLevelExceeded                   Error = -84
	ErrHardwareNotYetAvailable             Error = -85
	ErrModuleHashAlreadySet                Error = -86
	ErrUnsupportedMLDSAVariant             Error = -87
	ErrUnimplemented                       Error = -100
	ErrVersionMismatch                     Error = -101
	ErrUnknown                             Error = -1000
	ErrEncoding                            Error = -20000
	ErrBoringSSL                           Error = -30000
)

// The operations of remote provisioning have positive codes of their own.
const (
	ErrProvisioningFailed     Error = 1
	ErrProvisioningInvalidMAC Error = 2
	ErrProvisioningTestKey    Error = 4
	ErrProvisioningRemoved    Error = 6
)

var errorNames = map[Error]string{
	ErrRootOfTrustAlreadySet:               "ROOT_OF_TRUST_ALREADY_SET",
	ErrUnsupportedPurpose:                  "UNSUPPORTED_PURPOSE",
	ErrIncompatiblePurpose:                 "INCOMPATIBLE_PURPOSE",
	ErrUnsupportedAlgorithm:                "UNSUPPORTED_ALGORITHM",
	ErrIncompatibleAlgorithm:               "INCOMPATIBLE_ALGORITHM",
	ErrUnsupportedKeySize:                  "UNSUPPORTED_KEY_SIZE",
	ErrUnsupportedBlockMode:                "UNSUPPORTED_BLOCK_MODE",
	ErrIncompatibleBlockMode:               "INCOMPATIBLE_BLOCK_MODE",
	ErrUnsupportedMACLength:                "UNSUPPORTED_MAC_LENGTH",
	ErrUnsupportedPaddingMode:              "UNSUPPORTED_PADDING_MODE",
	ErrIncompatiblePaddingMode:             "INCOMPATIBLE_PADDING_MODE",
	ErrUnsupportedDigest:                   "UNSUPPORTED_DIGEST",
	ErrIncompatibleDigest:                  "INCOMPATIBLE_DIGEST",
	ErrInvalidExpirationTime:               "INVALID_EXPIRATION_TIME",
	ErrInvalidUserID:                       "INVALID_USER_ID",
	ErrInvalidAuthorizationTimeout:         "INVALID_AUTHORIZATION_TIMEOUT",
	ErrUnsupportedKeyFormat:                "UNSUPPORTED_KEY_FORMAT",
	ErrIncompatibleKeyFormat:               "INCOMPATIBLE_KEY_FORMAT",
	ErrUnsupportedKeyEncryptionAlgorithm:   "UNSUPPORTED_KEY_ENCRYPTION_ALGORITHM",
	ErrUnsupportedKeyVerificationAlgorithm: "UNSUPPORTED_KEY_VERIFICATION_ALGORITHM",
	ErrInvalidInputLength:                  "INVALID_INPUT_LENGTH",
	ErrKeyExportOptionsInvalid:             "KEY_EXPORT_OPTIONS_INVALID",
	ErrDelegationNotAllowed:                "DELEGATION_NOT_ALLOWED",
	ErrKeyNotYetValid:                      "KEY_NOT_YET_VALID",
	ErrKeyExpired:                          "KEY_EXPIRED",
	ErrKeyUserNotAuthenticated:             "KEY_USER_NOT_AUTHENTICATED",
	ErrOutputParameterNull:                 "OUTPUT_PARAMETER_NULL",
	ErrInvalidOperationHandle:              "INVALID_OPERATION_HANDLE",
	ErrInsufficientBufferSpace:             "INSUFFICIENT_BUFFER_SPACE",
	ErrVerificationFailed:                  "VERIFICATION_FAILED",
	ErrTooManyOperations:                   "TOO_MANY_OPERATIONS",
	ErrUnexpectedNullPointer:               "UNEXPECTED_NULL_POINTER",
	ErrInvalidKeyBlob:                      "INVALID_KEY_BLOB",
	ErrImportedKeyNotEncrypted:             "IMPORTED_KEY_NOT_ENCRYPTED",
	ErrImportedKeyDecryptionFailed:         "IMPORTED_KEY_DECRYPTION_FAILED",
	ErrImportedKeyNotSigned:                "IMPORTED_KEY_NOT_SIGNED",
	ErrImportedKeyVerificationFailed:       "IMPORTED_KEY_VERIFICATION_FAILED",
	ErrInvalidArgument:                     "INVALID_ARGUMENT",
	ErrUnsupportedTag:                      "UNSUPPORTED_TAG",
	ErrInvalidTag:                          "INVALID_TAG",
	ErrMemoryAllocationFailed:              "MEMORY_ALLOCATION_FAILED",
	ErrImportParameterMismatch:             "IMPORT_PARAMETER_MISMATCH",
	ErrSecureHWAccessDenied:                "SECURE_HW_ACCESS_DENIED",
	ErrOperationCancelled:                  "OPERATION_CANCELLED",
	ErrConcurrentAccessConflict:            "CONCURRENT_ACCESS_CONFLICT",
	ErrSecureHWBusy:                        "SECURE_HW_BUSY",
	ErrSecureHWCommunicationFailed:         "SECURE_HW_COMMUNICATION_FAILED",
	ErrUnsupportedECField:                  "UNSUPPORTED_EC_FIELD",
	ErrMissingNonce:                        "MISSING_NONCE",
	ErrInvalidNonce:                        "INVALID_NONCE",
	ErrMissingMACLength:                    "MISSING_MAC_LENGTH",
	ErrKeyRateLimitExceeded:                "KEY_RATE_LIMIT_EXCEEDED",
	ErrCallerNonceProhibited:               "CALLER_NONCE_PROHIBITED",
	ErrKeyMaxOpsExceeded:                   "KEY_MAX_OPS_EXCEEDED",
	ErrInvalidMACLength:                    "INVALID_MAC_LENGTH",
	ErrMissingMinMACLength:                 "MISSING_MIN_MAC_LENGTH",
	ErrUnsupportedMinMACLength:             "UNSUPPORTED_MIN_MAC_LENGTH",
	ErrUnsupportedKDF:                      "UNSUPPORTED_KDF",
	ErrUnsupportedECCurve:                  "UNSUPPORTED_EC_CURVE",
	ErrKeyRequiresUpgrade:                  "KEY_REQUIRES_UPGRADE",
	ErrAttestationChallengeMissing:         "ATTESTATION_CHALLENGE_MISSING",
	ErrKeyMintNotConfigured:                "KEYMINT_NOT_CONFIGURED",
	ErrAttestationApplicationIDMissing:     "ATTESTATION_APPLICATION_ID_MISSING",
	ErrCannotAttestIDs:                     "CANNOT_ATTEST_IDS",
	ErrRollbackResistanceUnavailable:       "ROLLBACK_RESISTANCE_UNAVAILABLE",
	ErrHardwareTypeUnavailable:             "HARDWARE_TYPE_UNAVAILABLE",
	ErrProofOfPresenceRequired:             "PROOF_OF_PRESENCE_REQUIRED",
	ErrConcurrentProofOfPresenceRequested:  "CONCURRENT_PROOF_OF_PRESENCE_REQUESTED",
	ErrNoUserConfirmation:                  "NO_USER_CONFIRMATION",
	ErrDeviceLocked:                        "DEVICE_LOCKED",
	ErrEarlyBootEnded:                      "EARLY_BOOT_ENDED",
	ErrAttestationKeysNotProvisioned:       "ATTESTATION_KEYS_NOT_PROVISIONED",
	ErrAttestationIDsNotProvisioned:        "ATTESTATION_IDS_NOT_PROVISIONED",
	ErrInvalidOperation:                    "INVALID_OPERATION",
	ErrStorageKeyUnsupported:               "STORAGE_KEY_UNSUPPORTED",
	ErrIncompatibleMGFDigest:               "INCOMPATIBLE_MGF_DIGEST",
	ErrUnsupportedMGFDigest:                "UNSUPPORTED_MGF_DIGEST",
	ErrMissingNotBefore:                    "MISSING_NOT_BEFORE",
	ErrMissingNotAfter:                     "MISSING_NOT_AFTER",
	ErrMissingIssuerSubject:                "MISSING_ISSUER_SUBJECT",
	ErrInvalidIssuerSubject:                "INVALID_ISSUER_SUBJECT",
	ErrBootLevelExceeded:                   "BOOT_LEVEL_EXCEEDED",
	ErrHardwareNotYetAvailable:             "HARDWARE_NOT_YET_AVAILABLE",
	ErrModuleHashAlreadySet:                "MODULE_HASH_ALREADY_SET",
	ErrUnsupportedMLDSAVariant:             "UNSUPPORTED_ML_DSA_VARIANT",
	ErrUnimplemented:                       "UNIMPLEMENTED",
	ErrVersionMismatch:                     "VERSION_MISMATCH",
	ErrUnknown:                             "UNKNOWN_ERROR",
	ErrEncoding:                            "ENCODING_ERROR",
	ErrBoringSSL:                           "BORING_SSL_ERROR",
	ErrProvisioningFailed:                  "STATUS_FAILED",
	ErrProvisioningInvalidMAC:              "STATUS_INVALID_MAC",
	ErrProvisioningTestKey:                 "STATUS_TEST_KEY_IN_PRODUCTION_REQUEST",
	ErrProvisioningRemoved:                 "STATUS_REMOVED",
}
