package io.github.swtee.internal;

import android.hardware.security.keymint.ErrorCode;
import android.os.ServiceSpecificException;
import android.os.UserHandle;
import android.system.keystore2.Authorization;
import android.system.keystore2.Domain;
import android.system.keystore2.KeyDescriptor;
import android.system.keystore2.KeyMetadata;
import android.system.keystore2.ResponseCode;
import java.io.UncheckedIOException;
import java.util.ArrayList;
import java.util.List;

/** The ops of keystore's socket, and the values that several of them carry. */
enum KeystoreWire {
    UPDATE_AAD(8), UPDATE(9), FINISH(10), ABORT(11), CREATE_ENTRY(19), IMPORT_WRAPPED_KEY(20), GET_KEY_ENTRY(21),
    UPDATE_SUBCOMPONENT(22), LIST_ENTRIES(23), DELETE_ENTRY(24), GRANT(25), UNGRANT(26), CREATE_OPERATION(27),
    CLEAR_NAMESPACE(28), GET_SECURITY_LEVEL(29);

    private final int op;

    KeystoreWire(int op) {
        this.op = op;
    }

    /** Calls the device of the test that is running, since apps keep a KeyStore from one test to the next. */
    Item call(Object... fields) {
        try {
            return Session.required().device().channel("keystore").call(op, fields);
        } catch (Refusal refusal) {
            throw new ServiceSpecificException(codeOf(refusal), refusal.getMessage());
        } catch (UncheckedIOException e) {
            throw new ServiceSpecificException(ResponseCode.SYSTEM_ERROR, e.getMessage());
        }
    }

    private static int codeOf(Refusal refusal) {
        if (refusal.status() != 1) {
            return (int) refusal.status();
        }
        return refusal.keyMintCode() != 0 ? refusal.keyMintCode() : ResponseCode.SYSTEM_ERROR;
    }

    static List<?> caller() {
        return app(android.os.Process.myUid());
    }

    static List<?> app(int uid) {
        return List.of(UserHandle.getUserId(uid), UserHandle.getAppId(uid));
    }

    static List<?> descriptor(KeyDescriptor key) {
        return List.of(key.domain, new Unsigned(key.nspace), key.domain == Domain.APP ? alias(key) : "");
    }

    static String alias(KeyDescriptor key) {
        checkDomain(key.domain);
        if (key.alias == null) {
            throw new ServiceSpecificException(ErrorCode.INVALID_ARGUMENT, "swtee: the key has no alias");
        }
        return key.alias;
    }

    static void checkDomain(int domain) {
        if (domain != Domain.APP) {
            throw new ServiceSpecificException(ResponseCode.PERMISSION_DENIED, "swtee: an app has no namespace but its own");
        }
    }

    static KeyDescriptor numbered(int domain, Item number) {
        KeyDescriptor key = new KeyDescriptor();
        key.domain = domain;
        key.nspace = number.number();
        return key;
    }

    static byte[] orEmpty(byte[] bytes) {
        return bytes == null ? new byte[0] : bytes;
    }

    static KeyMetadata metadata(Item entry) {
        KeyMetadata metadata = new KeyMetadata();
        metadata.key = numbered(Domain.KEY_ID, entry.get(0));
        entry.get(1).items().forEach(level -> metadata.keySecurityLevel = (int) level.number());
        List<Authorization> authorizations = new ArrayList<>();
        for (Item level : entry.get(2).items()) {
            for (Item param : level.get(1).items()) {
                Authorization authorization = new Authorization();
                authorization.securityLevel = (int) level.get(0).number();
                authorization.keyParameter = Params.decode(param);
                authorizations.add(authorization);
            }
        }
        metadata.authorizations = authorizations.toArray(Authorization[]::new);
        metadata.certificate = entry.get(3).bytesOrNull();
        metadata.certificateChain = entry.get(4).bytesOrNull();
        metadata.modificationTimeMs = entry.get(5).number();
        return metadata;
    }
}
