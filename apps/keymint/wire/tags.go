package wire

import "github.com/swtee/swtee/tee/authtoken"

// The tags of Tag.aidl that AOSP's reference decodes. Sizes and lengths are in
// bits, and AUTH_TIMEOUT is in seconds.
const (
	TagPurpose                     NumberTag[Purpose]        = typeEnums | 1
	TagAlgorithm                   NumberTag[Algorithm]      = typeEnum | 2
	TagKeySize                     NumberTag[uint32]         = typeUint32 | 3
	TagBlockMode                   NumberTag[BlockMode]      = typeEnums | 4
	TagDigest                      NumberTag[Digest]         = typeEnums | 5
	TagPadding                     NumberTag[Padding]        = typeEnums | 6
	TagCallerNonce                 FlagTag                   = typeBool | 7
	TagMinMACLength                NumberTag[uint32]         = typeUint32 | 8
	TagECCurve                     NumberTag[Curve]          = typeEnum | 10
	TagRSAPublicExponent           NumberTag[uint64]         = typeUint64 | 200
	TagIncludeUniqueID             FlagTag                   = typeBool | 202
	TagRSAOAEPMGFDigest            NumberTag[Digest]         = typeEnums | 203
	TagBootloaderOnly              FlagTag                   = typeBool | 302
	TagRollbackResistance          FlagTag                   = typeBool | 303
	TagEarlyBootOnly               FlagTag                   = typeBool | 305
	TagActiveDatetime              NumberTag[Date]           = typeDate | 400
	TagOriginationExpireDatetime   NumberTag[Date]           = typeDate | 401
	TagUsageExpireDatetime         NumberTag[Date]           = typeDate | 402
	TagMaxUsesPerBoot              NumberTag[uint32]         = typeUint32 | 404
	TagUsageCountLimit             NumberTag[uint32]         = typeUint32 | 405
	TagUserID                      NumberTag[uint32]         = typeUint32 | 501
	TagUserSecureID                NumberTag[authtoken.SID]  = typeUint64s | 502
	TagNoAuthRequired              FlagTag                   = typeBool | 503
	TagUserAuthType                NumberTag[authtoken.Type] = typeEnum | 504
	TagAuthTimeout                 NumberTag[uint32]         = typeUint32 | 505
	TagAllowWhileOnBody            FlagTag                   = typeBool | 506
	TagTrustedUserPresenceRequired FlagTag                   = typeBool | 507
	TagTrustedConfirmationRequired FlagTag                   = typeBool | 508
	TagUnlockedDeviceRequired      FlagTag                   = typeBool | 509
	TagApplicationID               BytesTag                  = typeBytes | 601
	TagApplicationData             BytesTag                  = typeBytes | 700
	TagCreationDatetime            NumberTag[Date]           = typeDate | 701
	TagOrigin                      NumberTag[Origin]         = typeEnum | 702
	TagRootOfTrust                 BytesTag                  = typeBytes | 704
	TagOSVersion                   NumberTag[uint32]         = typeUint32 | 705
	TagOSPatchlevel                NumberTag[uint32]         = typeUint32 | 706
	TagAttestationChallenge        BytesTag                  = typeBytes | 708
	TagAttestationApplicationID    BytesTag                  = typeBytes | 709
	TagAttestationIDBrand          BytesTag                  = typeBytes | 710
	TagAttestationIDDevice         BytesTag                  = typeBytes | 711
	TagAttestationIDProduct        BytesTag                  = typeBytes | 712
	TagAttestationIDSerial         BytesTag                  = typeBytes | 713
	TagAttestationIDIMEI           BytesTag                  = typeBytes | 714
	TagAttestationIDMEID           BytesTag                  = typeBytes | 715
	TagAttestationIDManufacturer   BytesTag                  = typeBytes | 716
	TagAttestationIDModel          BytesTag                  = typeBytes | 717
	TagVendorPatchlevel            NumberTag[uint32]         = typeUint32 | 718
	TagBootPatchlevel              NumberTag[uint32]         = typeUint32 | 719
	TagDeviceUniqueAttestation     FlagTag                   = typeBool | 720
	TagStorageKey                  FlagTag                   = typeBool | 722
	TagAttestationIDSecondIMEI     BytesTag                  = typeBytes | 723
	TagModuleHash                  BytesTag                  = typeBytes | 724
	TagNonce                       BytesTag                  = typeBytes | 1001
	TagMACLength                   NumberTag[uint32]         = typeUint32 | 1003
	TagResetSinceIDRotation        FlagTag                   = typeBool | 1004
	TagCertificateSerial           BytesTag                  = typeBignum | 1006
	TagCertificateSubject          BytesTag                  = typeBytes | 1007
	TagCertificateNotBefore        NumberTag[Date]           = typeDate | 1008
	TagCertificateNotAfter         NumberTag[Date]           = typeDate | 1009
	TagMaxBootLevel                NumberTag[uint32]         = typeUint32 | 1010
)

type tagRow struct {
	name        string
	role        Role
	attestation Attestation
	// enum, if set, names the values that the tag may have.
	enum map[int32]string
}

// tags drives decoding, the sorting of a key's parameters, and attestation.
var tags = map[Tag]tagRow{
	Tag(TagPurpose):                     {"PURPOSE", RoleEnforced, Attested, purposeNames},
	Tag(TagAlgorithm):                   {"ALGORITHM", RoleEnforced, Attested, algorithmNames},
	Tag(TagKeySize):                     {"KEY_SIZE", RoleEnforced, Attested, nil},
	Tag(TagBlockMode):                   {"BLOCK_MODE", RoleEnforced, WrappedOnly, blockModeNames},
	Tag(TagDigest):                      {"DIGEST", RoleEnforced, Attested, digestNames},
	Tag(TagPadding):                     {"PADDING", RoleEnforced, Attested, paddingNames},
	Tag(TagCallerNonce):                 {"CALLER_NONCE", RoleEnforced, WrappedOnly, nil},
	Tag(TagMinMACLength):                {"MIN_MAC_LENGTH", RoleEnforced, WrappedOnly, nil},
	Tag(TagECCurve):                     {"EC_CURVE", RoleEnforced, Attested, curveNames},
	Tag(TagRSAPublicExponent):           {"RSA_PUBLIC_EXPONENT", RoleEnforced, Attested, nil},
	Tag(TagIncludeUniqueID):             {"INCLUDE_UNIQUE_ID", RoleCertificate, NotAttested, nil},
	Tag(TagRSAOAEPMGFDigest):            {"RSA_OAEP_MGF_DIGEST", RoleEnforced, Attested, digestNames},
	Tag(TagBootloaderOnly):              {"BOOTLOADER_ONLY", RoleEnforced, NotAttested, nil},
	Tag(TagRollbackResistance):          {"ROLLBACK_RESISTANCE", RoleEnforced, Attested, nil},
	Tag(TagEarlyBootOnly):               {"EARLY_BOOT_ONLY", RoleEnforced, Attested, nil},
	Tag(TagActiveDatetime):              {"ACTIVE_DATETIME", RoleKeystore, Attested, nil},
	Tag(TagOriginationExpireDatetime):   {"ORIGINATION_EXPIRE_DATETIME", RoleKeystore, Attested, nil},
	Tag(TagUsageExpireDatetime):         {"USAGE_EXPIRE_DATETIME", RoleKeystore, Attested, nil},
	Tag(TagMaxUsesPerBoot):              {"MAX_USES_PER_BOOT", RoleEnforced, NotAttested, nil},
	Tag(TagUsageCountLimit):             {"USAGE_COUNT_LIMIT", RoleEnforced, Attested, nil},
	Tag(TagUserID):                      {"USER_ID", RoleKeystore, NotAttested, nil},
	Tag(TagUserSecureID):                {"USER_SECURE_ID", RoleEnforced, WrappedOnly, nil},
	Tag(TagNoAuthRequired):              {"NO_AUTH_REQUIRED", RoleEnforced, Attested, nil},
	Tag(TagUserAuthType):                {"USER_AUTH_TYPE", RoleEnforced, Attested, nil},
	Tag(TagAuthTimeout):                 {"AUTH_TIMEOUT", RoleEnforced, Attested, nil},
	Tag(TagAllowWhileOnBody):            {"ALLOW_WHILE_ON_BODY", RoleKeystore, Attested, nil},
	Tag(TagTrustedUserPresenceRequired): {"TRUSTED_USER_PRESENCE_REQUIRED", RoleEnforced, Attested, nil},
	Tag(TagTrustedConfirmationRequired): {"TRUSTED_CONFIRMATION_REQUIRED", RoleEnforced, Attested, nil},
	Tag(TagUnlockedDeviceRequired):      {"UNLOCKED_DEVICE_REQUIRED", RoleKeystore, Attested, nil},
	Tag(TagApplicationID):               {"APPLICATION_ID", RoleHidden, NotAttested, nil},
	Tag(TagApplicationData):             {"APPLICATION_DATA", RoleHidden, NotAttested, nil},
	Tag(TagCreationDatetime):            {"CREATION_DATETIME", RoleKeystore, Attested, nil},
	Tag(TagOrigin):                      {"ORIGIN", RoleAdded, Attested, originNames},
	Tag(TagRootOfTrust):                 {"ROOT_OF_TRUST", RoleAdded, Attested, nil},
	Tag(TagOSVersion):                   {"OS_VERSION", RoleAdded, Attested, nil},
	Tag(TagOSPatchlevel):                {"OS_PATCHLEVEL", RoleAdded, Attested, nil},
	Tag(TagAttestationChallenge):        {"ATTESTATION_CHALLENGE", RoleCertificate, NotAttested, nil},
	Tag(TagAttestationApplicationID):    {"ATTESTATION_APPLICATION_ID", RoleCertificate, AttestedAsSoftware, nil},
	Tag(TagAttestationIDBrand):          {"ATTESTATION_ID_BRAND", RoleCertificate, Attested, nil},
	Tag(TagAttestationIDDevice):         {"ATTESTATION_ID_DEVICE", RoleCertificate, Attested, nil},
	Tag(TagAttestationIDProduct):        {"ATTESTATION_ID_PRODUCT", RoleCertificate, Attested, nil},
	Tag(TagAttestationIDSerial):         {"ATTESTATION_ID_SERIAL", RoleCertificate, Attested, nil},
	Tag(TagAttestationIDIMEI):           {"ATTESTATION_ID_IMEI", RoleCertificate, Attested, nil},
	Tag(TagAttestationIDMEID):           {"ATTESTATION_ID_MEID", RoleCertificate, Attested, nil},
	Tag(TagAttestationIDManufacturer):   {"ATTESTATION_ID_MANUFACTURER", RoleCertificate, Attested, nil},
	Tag(TagAttestationIDModel):          {"ATTESTATION_ID_MODEL", RoleCertificate, Attested, nil},
	Tag(TagVendorPatchlevel):            {"VENDOR_PATCHLEVEL", RoleAdded, Attested, nil},
	Tag(TagBootPatchlevel):              {"BOOT_PATCHLEVEL", RoleAdded, Attested, nil},
	Tag(TagDeviceUniqueAttestation):     {"DEVICE_UNIQUE_ATTESTATION", RoleCertificate, Attested, nil},
	Tag(TagStorageKey):                  {"STORAGE_KEY", RoleEnforced, NotAttested, nil},
	Tag(TagAttestationIDSecondIMEI):     {"ATTESTATION_ID_SECOND_IMEI", RoleCertificate, Attested, nil},
	Tag(TagModuleHash):                  {"MODULE_HASH", RoleCertificate, AttestedAsSoftware, nil},
	Tag(TagNonce):                       {"NONCE", RoleOperation, NotAttested, nil},
	Tag(TagMACLength):                   {"MAC_LENGTH", RoleOperation, NotAttested, nil},
	Tag(TagResetSinceIDRotation):        {"RESET_SINCE_ID_ROTATION", RoleCertificate, NotAttested, nil},
	Tag(TagCertificateSerial):           {"CERTIFICATE_SERIAL", RoleCertificate, NotAttested, nil},
	Tag(TagCertificateSubject):          {"CERTIFICATE_SUBJECT", RoleCertificate, NotAttested, nil},
	Tag(TagCertificateNotBefore):        {"CERTIFICATE_NOT_BEFORE", RoleCertificate, NotAttested, nil},
	Tag(TagCertificateNotAfter):         {"CERTIFICATE_NOT_AFTER", RoleCertificate, NotAttested, nil},
	Tag(TagMaxBootLevel):                {"MAX_BOOT_LEVEL", RoleKeystore, NotAttested, nil},
}
