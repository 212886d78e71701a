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
	TagMLDSAVariant                NumberTag[MLDSAVariant]   = typeEnum | 11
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
	name      string
	role      Role
	placement placement
	// enum, if set, names the values that the tag may have.
	enum map[int32]string
}

// tags drives decoding, the sorting of a key's parameters, and attestation.
var tags = map[Tag]tagRow{
	Tag(TagPurpose):                     {"PURPOSE", RoleEnforced, attested, purposeNames},
	Tag(TagAlgorithm):                   {"ALGORITHM", RoleEnforced, attested, algorithmNames},
	Tag(TagKeySize):                     {"KEY_SIZE", RoleEnforced, attested, nil},
	Tag(TagBlockMode):                   {"BLOCK_MODE", RoleEnforced, wrappedOnly, blockModeNames},
	Tag(TagDigest):                      {"DIGEST", RoleEnforced, attested, digestNames},
	Tag(TagPadding):                     {"PADDING", RoleEnforced, attested, paddingNames},
	Tag(TagCallerNonce):                 {"CALLER_NONCE", RoleEnforced, wrappedOnly, nil},
	Tag(TagMinMACLength):                {"MIN_MAC_LENGTH", RoleEnforced, wrappedOnly, nil},
	Tag(TagECCurve):                     {"EC_CURVE", RoleEnforced, attested, curveNames},
	Tag(TagMLDSAVariant):                {"ML_DSA_VARIANT", RoleEnforced, attested, mlDSAVariantNames},
	Tag(TagRSAPublicExponent):           {"RSA_PUBLIC_EXPONENT", RoleEnforced, attested, nil},
	Tag(TagIncludeUniqueID):             {"INCLUDE_UNIQUE_ID", RoleCertificate, notAttested, nil},
	Tag(TagRSAOAEPMGFDigest):            {"RSA_OAEP_MGF_DIGEST", RoleEnforced, attested, digestNames},
	Tag(TagBootloaderOnly):              {"BOOTLOADER_ONLY", RoleEnforced, notAttested, nil},
	Tag(TagRollbackResistance):          {"ROLLBACK_RESISTANCE", RoleEnforced, attested, nil},
	Tag(TagEarlyBootOnly):               {"EARLY_BOOT_ONLY", RoleEnforced, attested, nil},
	Tag(TagActiveDatetime):              {"ACTIVE_DATETIME", RoleKeystore, attested, nil},
	Tag(TagOriginationExpireDatetime):   {"ORIGINATION_EXPIRE_DATETIME", RoleKeystore, attested, nil},
	Tag(TagUsageExpireDatetime):         {"USAGE_EXPIRE_DATETIME", RoleKeystore, attested, nil},
	Tag(TagMaxUsesPerBoot):              {"MAX_USES_PER_BOOT", RoleEnforced, notAttested, nil},
	Tag(TagUsageCountLimit):             {"USAGE_COUNT_LIMIT", RoleEnforced, attested, nil},
	Tag(TagUserID):                      {"USER_ID", RoleKeystore, notAttested, nil},
	Tag(TagUserSecureID):                {"USER_SECURE_ID", RoleEnforced, wrappedOnly, nil},
	Tag(TagNoAuthRequired):              {"NO_AUTH_REQUIRED", RoleEnforced, attested, nil},
	Tag(TagUserAuthType):                {"USER_AUTH_TYPE", RoleEnforced, attested, nil},
	Tag(TagAuthTimeout):                 {"AUTH_TIMEOUT", RoleEnforced, attested, nil},
	Tag(TagAllowWhileOnBody):            {"ALLOW_WHILE_ON_BODY", RoleKeystore, attested, nil},
	Tag(TagTrustedUserPresenceRequired): {"TRUSTED_USER_PRESENCE_REQUIRED", RoleEnforced, attested, nil},
	Tag(TagTrustedConfirmationRequired): {"TRUSTED_CONFIRMATION_REQUIRED", RoleEnforced, attested, nil},
	Tag(TagUnlockedDeviceRequired):      {"UNLOCKED_DEVICE_REQUIRED", RoleKeystore, attested, nil},
	Tag(TagApplicationID):               {"APPLICATION_ID", RoleHidden, notAttested, nil},
	Tag(TagApplicationData):             {"APPLICATION_DATA", RoleHidden, notAttested, nil},
	Tag(TagCreationDatetime):            {"CREATION_DATETIME", RoleKeystore, attested, nil},
	Tag(TagOrigin):                      {"ORIGIN", RoleAdded, attested, originNames},
	Tag(TagRootOfTrust):                 {"ROOT_OF_TRUST", RoleAdded, attested, nil},
	Tag(TagOSVersion):                   {"OS_VERSION", RoleAdded, attested, nil},
	Tag(TagOSPatchlevel):                {"OS_PATCHLEVEL", RoleAdded, attested, nil},
	Tag(TagAttestationChallenge):        {"ATTESTATION_CHALLENGE", RoleCertificate, notAttested, nil},
	Tag(TagAttestationApplicationID):    {"ATTESTATION_APPLICATION_ID", RoleCertificate, attestedAsSoftware, nil},
	Tag(TagAttestationIDBrand):          {"ATTESTATION_ID_BRAND", RoleCertificate, attested, nil},
	Tag(TagAttestationIDDevice):         {"ATTESTATION_ID_DEVICE", RoleCertificate, attested, nil},
	Tag(TagAttestationIDProduct):        {"ATTESTATION_ID_PRODUCT", RoleCertificate, attested, nil},
	Tag(TagAttestationIDSerial):         {"ATTESTATION_ID_SERIAL", RoleCertificate, attested, nil},
	Tag(TagAttestationIDIMEI):           {"ATTESTATION_ID_IMEI", RoleCertificate, attested, nil},
	Tag(TagAttestationIDMEID):           {"ATTESTATION_ID_MEID", RoleCertificate, attested, nil},
	Tag(TagAttestationIDManufacturer):   {"ATTESTATION_ID_MANUFACTURER", RoleCertificate, attested, nil},
	Tag(TagAttestationIDModel):          {"ATTESTATION_ID_MODEL", RoleCertificate, attested, nil},
	Tag(TagVendorPatchlevel):            {"VENDOR_PATCHLEVEL", RoleAdded, attested, nil},
	Tag(TagBootPatchlevel):              {"BOOT_PATCHLEVEL", RoleAdded, attested, nil},
	Tag(TagDeviceUniqueAttestation):     {"DEVICE_UNIQUE_ATTESTATION", RoleCertificate, attested, nil},
	Tag(TagStorageKey):                  {"STORAGE_KEY", RoleEnforced, notAttested, nil},
	Tag(TagAttestationIDSecondIMEI):     {"ATTESTATION_ID_SECOND_IMEI", RoleCertificate, attested, nil},
	Tag(TagModuleHash):                  {"MODULE_HASH", RoleCertificate, attestedAsSoftware, nil},
	Tag(TagNonce):                       {"NONCE", RoleOperation, notAttested, nil},
	Tag(TagMACLength):                   {"MAC_LENGTH", RoleOperation, notAttested, nil},
	Tag(TagResetSinceIDRotation):        {"RESET_SINCE_ID_ROTATION", RoleCertificate, notAttested, nil},
	Tag(TagCertificateSerial):           {"CERTIFICATE_SERIAL", RoleCertificate, notAttested, nil},
	Tag(TagCertificateSubject):          {"CERTIFICATE_SUBJECT", RoleCertificate, notAttested, nil},
	Tag(TagCertificateNotBefore):        {"CERTIFICATE_NOT_BEFORE", RoleCertificate, notAttested, nil},
	Tag(TagCertificateNotAfter):         {"CERTIFICATE_NOT_AFTER", RoleCertificate, notAttested, nil},
	Tag(TagMaxBootLevel):                {"MAX_BOOT_LEVEL", RoleKeystore, notAttested, nil},
}
