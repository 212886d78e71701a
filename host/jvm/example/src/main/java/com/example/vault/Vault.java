package com.example.vault;

import android.content.Context;
import android.hardware.biometrics.BiometricPrompt;
import android.os.CancellationSignal;
import android.security.keystore.KeyGenParameterSpec;
import android.security.keystore.KeyPermanentlyInvalidatedException;
import android.security.keystore.KeyProperties;
import android.security.keystore.UserNotAuthenticatedException;
import java.security.GeneralSecurityException;
import java.security.InvalidKeyException;
import java.util.concurrent.CompletableFuture;
import javax.crypto.Cipher;
import javax.crypto.KeyGenerator;
import javax.crypto.SecretKey;

/** Keeps secrets under a key in Android's keystore. It knows nothing of swtee. */
public final class Vault {
    private static final String ALIAS = "vault";

    private final SecretKey key;

    private Vault(SecretKey key) {
        this.key = key;
    }

    /** Makes a vault that needs a finger for each use. */
    public static Vault create() throws GeneralSecurityException {
        return create(0, KeyProperties.AUTH_BIOMETRIC_STRONG);
    }

    /** Makes a vault that stays open for some seconds after the user has entered the PIN. */
    public static Vault createTimed(int seconds) throws GeneralSecurityException {
        return create(seconds, KeyProperties.AUTH_DEVICE_CREDENTIAL);
    }

    private static Vault create(int seconds, int authenticators) throws GeneralSecurityException {
        KeyGenerator generator = KeyGenerator.getInstance(KeyProperties.KEY_ALGORITHM_AES, "AndroidKeyStore");
        generator.init(new KeyGenParameterSpec.Builder(ALIAS, KeyProperties.PURPOSE_ENCRYPT | KeyProperties.PURPOSE_DECRYPT)
                .setBlockModes(KeyProperties.BLOCK_MODE_GCM)
                .setEncryptionPaddings(KeyProperties.ENCRYPTION_PADDING_NONE)
                .setUserAuthenticationRequired(true)
                .setUserAuthenticationParameters(seconds, authenticators)
                .build());
        return new Vault(generator.generateKey());
    }

    /** Returns a cipher that encrypts. It tries twice, since secure hardware can fail in passing. */
    public Cipher cipher() throws GeneralSecurityException {
        Cipher cipher = Cipher.getInstance("AES/GCM/NoPadding");
        try {
            cipher.init(Cipher.ENCRYPT_MODE, key);
        } catch (UserNotAuthenticatedException | KeyPermanentlyInvalidatedException forTheUser) {
            throw forTheUser;
        } catch (InvalidKeyException fault) {
            cipher.init(Cipher.ENCRYPT_MODE, key);
        }
        return cipher;
    }

    /** Asks for a finger, and then encrypts a secret. */
    public CompletableFuture<byte[]> seal(Context context, byte[] secret) throws GeneralSecurityException {
        CompletableFuture<byte[]> sealed = new CompletableFuture<>();
        BiometricPrompt prompt = new BiometricPrompt.Builder(context)
                .setTitle("Open the vault")
                .setNegativeButton("Not now", context.getMainExecutor(), (dialog, button) -> sealed.cancel(false))
                .build();
        BiometricPrompt.AuthenticationCallback callback = new BiometricPrompt.AuthenticationCallback() {
            @Override
            public void onAuthenticationSucceeded(BiometricPrompt.AuthenticationResult result) {
                try {
                    sealed.complete(result.getCryptoObject().getCipher().doFinal(secret));
                } catch (GeneralSecurityException e) {
                    sealed.completeExceptionally(e);
                }
            }

            @Override
            public void onAuthenticationError(int code, CharSequence message) {
                sealed.completeExceptionally(new SecurityException("error " + code + ": " + message));
            }
        };
        prompt.authenticate(new BiometricPrompt.CryptoObject(cipher()), new CancellationSignal(), context.getMainExecutor(), callback);
        return sealed;
    }
}
