package io.github.swtee.internal;

import android.app.Application;
import android.content.pm.PackageInfo;
import android.content.pm.PackageManager;
import android.hardware.security.keymint.HardwareAuthenticatorType;
import android.hardware.security.keymint.KeyParameter;
import android.os.ServiceSpecificException;
import android.system.keystore2.AuthenticatorSpec;
import android.system.keystore2.CreateOperationResponse;
import android.system.keystore2.EphemeralStorageKeyResponse;
import android.system.keystore2.IKeystoreSecurityLevel;
import android.system.keystore2.KeyDescriptor;
import android.system.keystore2.KeyMetadata;
import android.system.keystore2.KeyParameters;
import android.system.keystore2.OperationChallenge;
import android.system.keystore2.ResponseCode;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Stream;
import org.robolectric.RuntimeEnvironment;

/** keystore2's IKeystoreSecurityLevel, for the TEE or the StrongBox. */
final class KeystoreLevel extends IKeystoreSecurityLevel.Default {
    private static final List<?> NONE = List.of();

    private final int level;

    KeystoreLevel(int level) {
        this.level = level;
    }

    private List<?> newEntry(KeyDescriptor key) {
        return List.of(KeystoreWire.caller(), KeystoreWire.alias(key), level);
    }

    @Override
    public KeyMetadata generateKey(KeyDescriptor key, KeyDescriptor attestKey, KeyParameter[] params, int flags, byte[] entropy) {
        List<?> signer = attestKey == null ? NONE : List.of(KeystoreWire.descriptor(attestKey));
        return KeystoreWire.metadata(KeystoreWire.CREATE_ENTRY.call(newEntry(key), Params.encode(params), NONE, signer, identity()));
    }

    @Override
    public KeyMetadata importKey(KeyDescriptor key, KeyDescriptor attestKey, KeyParameter[] params, int flags, byte[] material) {
        return KeystoreWire.metadata(KeystoreWire.CREATE_ENTRY.call(newEntry(key), Params.encode(params), List.of(material), NONE, identity()));
    }

    /** Returns what an attestation says of the app: its package, and the digests of its signers. */
    @SuppressWarnings("deprecation") // Robolectric keeps a package's signers in the old field
    private static List<?> identity() {
        Application app = RuntimeEnvironment.getApplication();
        try {
            PackageInfo info = app.getPackageManager().getPackageInfo(app.getPackageName(), PackageManager.GET_SIGNATURES);
            MessageDigest sha256 = MessageDigest.getInstance("SHA-256");
            List<?> signers = Stream.ofNullable(info.signatures).flatMap(Arrays::stream).map(signer -> sha256.digest(signer.toByteArray())).toList();
            return List.of(List.of(List.of(info.packageName, info.getLongVersionCode())), signers);
        } catch (PackageManager.NameNotFoundException | NoSuchAlgorithmException e) {
            throw new ServiceSpecificException(ResponseCode.SYSTEM_ERROR, e.toString());
        }
    }

    @Override
    public KeyMetadata importWrappedKey(KeyDescriptor key, KeyDescriptor wrappingKey, byte[] mask, KeyParameter[] params,
            AuthenticatorSpec[] authenticators) {
        return KeystoreWire.metadata(KeystoreWire.IMPORT_WRAPPED_KEY.call(
                newEntry(key), KeystoreWire.orEmpty(key.blob), KeystoreWire.descriptor(wrappingKey), KeystoreWire.orEmpty(mask),
                Params.encode(params), idOf(authenticators, HardwareAuthenticatorType.PASSWORD),
                idOf(authenticators, HardwareAuthenticatorType.FINGERPRINT)));
    }

    private static Unsigned idOf(AuthenticatorSpec[] authenticators, int type) {
        return new Unsigned(Arrays.stream(authenticators)
                .filter(spec -> spec.authenticatorType == type).mapToLong(spec -> spec.authenticatorId).findFirst().orElse(-1));
    }

    @Override
    public CreateOperationResponse createOperation(KeyDescriptor key, KeyParameter[] params, boolean forced) {
        Item begun = KeystoreWire.CREATE_OPERATION.call(KeystoreWire.caller(), KeystoreWire.descriptor(key), Params.encode(params));
        CreateOperationResponse response = new CreateOperationResponse();
        response.iOperation = new KeystoreOperation(begun.get(0));
        if (begun.get(1).number() != 0) {
            response.operationChallenge = new OperationChallenge();
            response.operationChallenge.challenge = begun.get(1).number();
        }
        if (!begun.get(2).items().isEmpty()) {
            response.parameters = new KeyParameters();
            response.parameters.keyParameter = begun.get(2).items().stream().map(Params::decode).toArray(KeyParameter[]::new);
        }
        return response;
    }

    @Override
    public EphemeralStorageKeyResponse convertStorageKeyToEphemeral(KeyDescriptor key) {
        throw new ServiceSpecificException(ResponseCode.PERMISSION_DENIED, "swtee: an app has no storage keys");
    }

    @Override
    public void deleteKey(KeyDescriptor key) {
        throw new ServiceSpecificException(ResponseCode.PERMISSION_DENIED, "swtee: an app keeps no blobs of its own");
    }
}
