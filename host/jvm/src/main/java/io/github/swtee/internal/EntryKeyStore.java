package io.github.swtee.internal;

import android.security.keystore2.AndroidKeyStoreSpi;
import java.security.KeyStore;
import java.security.KeyStoreException;
import java.security.NoSuchAlgorithmException;
import java.security.UnrecoverableEntryException;

/** Lets getEntry have no protection for a key, as Android's libcore does and OpenJDK does not. */
public final class EntryKeyStore extends AndroidKeyStoreSpi {
    @Override
    public KeyStore.Entry engineGetEntry(String alias, KeyStore.ProtectionParameter protection)
            throws KeyStoreException, NoSuchAlgorithmException, UnrecoverableEntryException {
        boolean needsOne = protection == null && engineIsKeyEntry(alias);
        return super.engineGetEntry(alias, needsOne ? new KeyStore.PasswordProtection(null) : protection);
    }
}
