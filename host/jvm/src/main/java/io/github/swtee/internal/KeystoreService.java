package io.github.swtee.internal;

import android.hardware.security.keymint.ErrorCode;
import android.hardware.security.keymint.SecurityLevel;
import android.os.ServiceSpecificException;
import android.system.keystore2.Domain;
import android.system.keystore2.IKeystoreSecurityLevel;
import android.system.keystore2.IKeystoreService;
import android.system.keystore2.KeyDescriptor;
import android.system.keystore2.KeyEntryResponse;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;

/** keystore2's IKeystoreService. The rules are the device's; this only translates. */
public final class KeystoreService extends IKeystoreService.Default {
    static final String NAME = "android.system.keystore2.IKeystoreService/default";
    private static final int INFO_NOT_AVAILABLE = 28;

    @Override
    public IKeystoreSecurityLevel getSecurityLevel(int level) {
        KeystoreWire.GET_SECURITY_LEVEL.call(level);
        return new KeystoreLevel(level);
    }

    @Override
    public KeyEntryResponse getKeyEntry(KeyDescriptor key) {
        Item entry = KeystoreWire.GET_KEY_ENTRY.call(KeystoreWire.caller(), KeystoreWire.descriptor(key));
        KeyEntryResponse response = new KeyEntryResponse();
        response.metadata = KeystoreWire.metadata(entry);
        entry.get(1).items().forEach(level -> response.iSecurityLevel = new KeystoreLevel((int) level.number()));
        return response;
    }

    @Override
    public void updateSubcomponent(KeyDescriptor key, byte[] certificate, byte[] chain) {
        KeystoreWire.UPDATE_SUBCOMPONENT.call(
                KeystoreWire.caller(), KeystoreWire.descriptor(key), KeystoreWire.orEmpty(certificate), KeystoreWire.orEmpty(chain));
    }

    @Override
    public KeyDescriptor[] listEntriesBatched(int domain, long namespace, String after) {
        KeystoreWire.checkDomain(domain);
        Item aliases = KeystoreWire.LIST_ENTRIES.call(KeystoreWire.caller(), Stream.ofNullable(after).toList());
        return aliases.items().stream().map(alias -> {
            KeyDescriptor key = new KeyDescriptor();
            key.domain = Domain.APP;
            key.nspace = android.os.Process.myUid();
            key.alias = alias.text();
            return key;
        }).toArray(KeyDescriptor[]::new);
    }

    @SuppressWarnings("deprecation") // API 31 to 33 call it
    @Override
    public KeyDescriptor[] listEntries(int domain, long namespace) {
        List<KeyDescriptor> all = new ArrayList<>();
        KeyDescriptor[] batch = listEntriesBatched(domain, namespace, null);
        while (batch.length > 0) {
            all.addAll(List.of(batch));
            batch = listEntriesBatched(domain, namespace, batch[batch.length - 1].alias);
        }
        return all.toArray(KeyDescriptor[]::new);
    }

    @Override
    public int getNumberOfEntries(int domain, long namespace) {
        return listEntries(domain, namespace).length;
    }

    @Override
    public void deleteKey(KeyDescriptor key) {
        KeystoreWire.DELETE_ENTRY.call(KeystoreWire.caller(), KeystoreWire.descriptor(key));
    }

    @Override
    public KeyDescriptor grant(KeyDescriptor key, int grantee, int allowed) {
        Item number = KeystoreWire.GRANT.call(KeystoreWire.caller(), KeystoreWire.descriptor(key), KeystoreWire.app(grantee), allowed);
        return KeystoreWire.numbered(Domain.GRANT, number);
    }

    @Override
    public void ungrant(KeyDescriptor key, int grantee) {
        KeystoreWire.UNGRANT.call(KeystoreWire.caller(), KeystoreWire.descriptor(key), KeystoreWire.app(grantee));
    }

    /** Overrides a method of API 36 and later. */
    public byte[] getSupplementaryAttestationInfo(int tag) {
        throw new ServiceSpecificException(INFO_NOT_AVAILABLE, "swtee: the device has no list of modules");
    }

    /** Removes the calling app's keys. */
    public static void clearNamespace() {
        KeystoreWire.CLEAR_NAMESPACE.call(KeystoreWire.caller());
    }

    public static boolean hasStrongBox() {
        try {
            KeystoreWire.GET_SECURITY_LEVEL.call(SecurityLevel.STRONGBOX);
            return true;
        } catch (ServiceSpecificException e) {
            if (e.errorCode != ErrorCode.HARDWARE_TYPE_UNAVAILABLE) {
                throw e;
            }
            return false;
        }
    }
}
