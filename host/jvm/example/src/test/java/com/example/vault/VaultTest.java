package com.example.vault;

import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertNotNull;
import static org.junit.Assert.assertThrows;
import static org.junit.Assert.assertTrue;

import android.hardware.biometrics.BiometricPrompt;
import android.security.keystore.KeyPermanentlyInvalidatedException;
import android.security.keystore.UserNotAuthenticatedException;
import io.github.swtee.SwteeRule;
import java.security.InvalidKeyException;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import javax.crypto.Cipher;
import javax.crypto.IllegalBlockSizeException;
import org.junit.Rule;
import org.junit.Test;
import org.junit.runner.RunWith;
import org.robolectric.RobolectricTestRunner;
import org.robolectric.RuntimeEnvironment;

@RunWith(RobolectricTestRunner.class)
public class VaultTest {
    @Rule public final SwteeRule device = new SwteeRule();

    @Test public void aNewFingerEndsTheKey() throws Exception {
        device.setPin("1234");
        device.enrollFinger("thumb");
        Vault vault = Vault.create();
        device.enrollFinger("index");
        assertThrows(KeyPermanentlyInvalidatedException.class, vault::cipher);
    }

    @Test public void aTimedKeyNeedsThePinAgain() throws Exception {
        device.setPin("1234");
        Vault vault = Vault.createTimed(300);
        device.advance(Duration.ofSeconds(301));
        assertThrows(UserNotAuthenticatedException.class, vault::cipher);
        device.unlock("1234");
        assertEquals(16, vault.cipher().doFinal().length);
    }

    @Test public void aPromptReleasesOnlyItsOwnOperation() throws Exception {
        device.setPin("1234");
        device.enrollFinger("thumb");
        Vault vault = Vault.create();
        Cipher other = vault.cipher();
        CompletableFuture<byte[]> sealed = vault.seal(RuntimeEnvironment.getApplication(), new byte[4]);
        device.touch("stranger");
        assertFalse(sealed.isDone());
        device.touch("thumb");
        assertEquals(20, sealed.getNow(null).length);
        assertThrows(IllegalBlockSizeException.class, () -> other.doFinal(new byte[4]));
    }

    @Test public void fiveStrangersLockTheSensorOut() throws Exception {
        device.setPin("1234");
        device.enrollFinger("thumb");
        CompletableFuture<byte[]> sealed = Vault.create().seal(RuntimeEnvironment.getApplication(), new byte[4]);
        for (int i = 0; i < 5; i++) {
            device.touch("stranger");
        }
        Throwable error = assertThrows(CompletionException.class, () -> sealed.getNow(null)).getCause();
        assertTrue(error.getMessage().startsWith("error " + BiometricPrompt.BIOMETRIC_ERROR_LOCKOUT));
        assertFalse(device.touch("thumb"));
        device.advance(Duration.ofMinutes(5));
        assertTrue(device.touch("thumb"));
    }

    @Test public void theServerAcceptsOnlyALockedDevice() throws Exception {
        Server server = new Server(device.attestationRoot(), new byte[] {1, 2, 3});
        assertTrue(server.accepts(Login.register(server.challenge())));
        assertFalse(server.accepts(Login.register(new byte[] {9})));
        device.reboot("boot.locked=false", "boot.state=unverified");
        assertFalse(server.accepts(Login.register(server.challenge())));
    }

    @Test public void aPassingFaultIsTriedAgain() throws Exception {
        device.setPin("1234");
        Vault vault = Vault.createTimed(300);
        device.failKeyMint("begin", -49);
        assertNotNull(vault.cipher());
        device.failKeyMint("begin", -49, 2);
        assertThrows(InvalidKeyException.class, vault::cipher);
    }
}
