package io.github.swtee;

import android.security.keystore.KeyGenParameterSpec;
import android.security.keystore.KeyProperties;
import java.io.IOException;
import java.security.GeneralSecurityException;
import java.security.Key;
import java.security.KeyPair;
import java.security.KeyPairGenerator;
import java.security.KeyStore;
import javax.crypto.Cipher;
import javax.crypto.KeyGenerator;
import javax.crypto.SecretKey;

/** Makes and uses keys as an app does. */
final class Keys {
    static final byte[] MESSAGE = {1, 2, 3};

    private Keys() {
    }

    static KeyStore store() throws GeneralSecurityException, IOException {
        KeyStore store = KeyStore.getInstance("AndroidKeyStore");
        store.load(null);
        return store;
    }

    static KeyGenParameterSpec.Builder gcm(String alias) {
        return new KeyGenParameterSpec.Builder(alias, KeyProperties.PURPOSE_ENCRYPT | KeyProperties.PURPOSE_DECRYPT)
                .setBlockModes("GCM").setEncryptionPaddings("NoPadding");
    }

    static KeyGenParameterSpec.Builder signing(String alias) {
        return new KeyGenParameterSpec.Builder(alias, KeyProperties.PURPOSE_SIGN).setDigests("SHA-256");
    }

    static SecretKey secret(String algorithm, KeyGenParameterSpec.Builder spec) throws GeneralSecurityException {
        KeyGenerator generator = KeyGenerator.getInstance(algorithm, "AndroidKeyStore");
        generator.init(spec.build());
        return generator.generateKey();
    }

    static KeyPair pair(String algorithm, KeyGenParameterSpec.Builder spec) throws GeneralSecurityException {
        KeyPairGenerator generator = KeyPairGenerator.getInstance(algorithm, "AndroidKeyStore");
        generator.initialize(spec.build());
        return generator.generateKeyPair();
    }

    static Cipher encrypting(Key key) throws GeneralSecurityException {
        Cipher cipher = Cipher.getInstance("AES/GCM/NoPadding");
        cipher.init(Cipher.ENCRYPT_MODE, key);
        return cipher;
    }
}
