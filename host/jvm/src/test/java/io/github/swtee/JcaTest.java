package io.github.swtee;

import static org.junit.Assert.assertArrayEquals;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertNull;
import static org.junit.Assert.assertThrows;
import static org.junit.Assert.assertTrue;

import android.security.keystore.KeyGenParameterSpec;
import android.security.keystore.KeyProperties;
import android.security.keystore.KeyProtection;
import android.security.keystore.UserNotAuthenticatedException;
import java.nio.ByteBuffer;
import java.security.InvalidAlgorithmParameterException;
import java.security.KeyPair;
import java.security.KeyPairGenerator;
import java.security.KeyStore;
import java.security.Signature;
import java.security.spec.ECGenParameterSpec;
import java.util.List;
import javax.crypto.Cipher;
import javax.crypto.KeyAgreement;
import javax.crypto.Mac;
import javax.crypto.SecretKey;
import javax.crypto.spec.GCMParameterSpec;
import javax.crypto.spec.SecretKeySpec;
import org.junit.Rule;
import org.junit.Test;
import org.junit.runner.RunWith;
import org.robolectric.RobolectricTestRunner;
import org.robolectric.annotation.Config;

/** Code that works on a phone, and not on a bare OpenJDK. */
@RunWith(RobolectricTestRunner.class)
public class JcaTest {
    @Rule public final SwteeRule device = new SwteeRule();

    @Test public void oneCipherTakesThePublicKeyAndThenThePrivate() throws Exception {
        KeyPair pair = Keys.pair("RSA", new KeyGenParameterSpec.Builder("k", KeyProperties.PURPOSE_DECRYPT).setEncryptionPaddings("PKCS1Padding"));
        Cipher cipher = Cipher.getInstance("RSA/ECB/PKCS1Padding");
        assertNull(cipher.getIV());
        cipher.init(Cipher.ENCRYPT_MODE, pair.getPublic());
        byte[] sealed = cipher.doFinal(Keys.MESSAGE);
        cipher.init(Cipher.DECRYPT_MODE, pair.getPrivate());
        assertEquals("AndroidKeyStoreBCWorkaround", cipher.getProvider().getName());
        assertArrayEquals(Keys.MESSAGE, cipher.doFinal(sealed));
    }

    @Test public void oneSignatureSignsAndVerifiesOnEachCurve() throws Exception {
        Signature signature = Signature.getInstance("SHA256withECDSA");
        for (String curve : List.of("secp224r1", "secp256r1", "secp521r1")) {
            Keys.pair("EC", Keys.signing("k").setAlgorithmParameterSpec(new ECGenParameterSpec(curve)));
            KeyStore.PrivateKeyEntry entry = (KeyStore.PrivateKeyEntry) Keys.store().getEntry("k", null);
            signature.initSign(entry.getPrivateKey());
            signature.update(Keys.MESSAGE);
            byte[] signed = signature.sign();
            signature.initVerify(entry.getCertificate());
            signature.update(Keys.MESSAGE);
            assertTrue(signature.verify(signed));
        }
    }

    @Test public void aCipherWhoseInitFailedWorksAfterAnUnlock() throws Exception {
        device.setPin("1234");
        SecretKey key = Keys.secret("AES", Keys.gcm("k").setUserAuthenticationRequired(true)
                .setUserAuthenticationParameters(600, KeyProperties.AUTH_DEVICE_CREDENTIAL));
        device.reboot();
        Cipher cipher = Cipher.getInstance("AES/GCM/NoPadding");
        assertThrows(UserNotAuthenticatedException.class, () -> cipher.init(Cipher.ENCRYPT_MODE, key));
        device.unlock("1234");
        cipher.init(Cipher.ENCRYPT_MODE, key);
        ByteBuffer sealed = ByteBuffer.allocate(100_016);
        cipher.doFinal(ByteBuffer.allocateDirect(100_000), sealed);
        cipher.init(Cipher.DECRYPT_MODE, key, new GCMParameterSpec(128, cipher.getIV()));
        assertEquals(100_000, cipher.doFinal(sealed.array()).length);
    }

    @Test public void aCallersIvIsRefusedAsAParameter() throws Exception {
        SecretKey key = Keys.secret("AES", Keys.gcm("k"));
        assertThrows(InvalidAlgorithmParameterException.class,
                () -> Cipher.getInstance("AES/GCM/NoPadding").init(Cipher.ENCRYPT_MODE, key, new GCMParameterSpec(128, new byte[12])));
    }

    @Test public void oneMacTakesBothKindsOfKey() throws Exception {
        SecretKey plain = new SecretKeySpec(new byte[32], "HmacSHA256");
        Keys.store().setEntry("k", new KeyStore.SecretKeyEntry(plain), new KeyProtection.Builder(KeyProperties.PURPOSE_SIGN).build());
        Mac mac = Mac.getInstance("HmacSHA256");
        mac.init(plain);
        byte[] wanted = mac.doFinal(Keys.MESSAGE);
        mac.init(Keys.store().getKey("k", null));
        assertArrayEquals(wanted, mac.doFinal(Keys.MESSAGE));
    }

    @Test public void bothSidesAgree() throws Exception {
        KeyPair ours = Keys.pair("EC", new KeyGenParameterSpec.Builder("k", KeyProperties.PURPOSE_AGREE_KEY));
        KeyPairGenerator generator = KeyPairGenerator.getInstance("EC");
        generator.initialize(new ECGenParameterSpec("secp256r1"));
        KeyPair theirs = generator.generateKeyPair();
        KeyAgreement agreement = KeyAgreement.getInstance("ECDH");
        agreement.init(theirs.getPrivate());
        agreement.doPhase(ours.getPublic(), true);
        byte[] wanted = agreement.generateSecret();
        agreement.init(ours.getPrivate());
        agreement.doPhase(theirs.getPublic(), true);
        assertArrayEquals(wanted, agreement.generateSecret());
    }

    @Config(minSdk = 33)
    @Test public void ed25519Signs() throws Exception {
        KeyPair pair = Keys.pair("EC", Keys.signing("k").setDigests("NONE").setAlgorithmParameterSpec(new ECGenParameterSpec("ed25519")));
        Signature signature = Signature.getInstance("Ed25519");
        signature.initSign(pair.getPrivate());
        signature.update(Keys.MESSAGE);
        byte[] signed = signature.sign();
        signature.initVerify(Keys.store().getCertificate("k").getPublicKey());
        signature.update(Keys.MESSAGE);
        assertTrue(signature.verify(signed));
    }

    @Test public void anInterruptedThreadKeepsItsOperation() throws Exception {
        Cipher cipher = Keys.encrypting(Keys.secret("AES", Keys.gcm("k")));
        Thread.currentThread().interrupt();
        assertEquals(19, cipher.doFinal(Keys.MESSAGE).length);
        assertTrue(Thread.interrupted());
    }
}
