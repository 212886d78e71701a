package io.github.swtee;

import static org.junit.Assert.assertArrayEquals;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertNotNull;
import static org.junit.Assert.assertThrows;
import static org.junit.Assert.assertTrue;

import android.content.pm.PackageManager;
import android.security.keystore.KeyExpiredException;
import android.security.keystore.KeyGenParameterSpec;
import android.security.keystore.KeyInfo;
import android.security.keystore.KeyPermanentlyInvalidatedException;
import android.security.keystore.KeyProperties;
import android.security.keystore.StrongBoxUnavailableException;
import android.security.keystore.WrappedKeyEntry;
import java.nio.charset.StandardCharsets;
import java.security.InvalidKeyException;
import java.security.KeyPair;
import java.security.PublicKey;
import java.security.SecureRandom;
import java.security.cert.Certificate;
import java.security.spec.MGF1ParameterSpec;
import java.time.Duration;
import java.util.Arrays;
import java.util.Collections;
import java.util.Date;
import java.util.List;
import javax.crypto.Cipher;
import javax.crypto.SecretKey;
import javax.crypto.SecretKeyFactory;
import javax.crypto.spec.GCMParameterSpec;
import javax.crypto.spec.OAEPParameterSpec;
import javax.crypto.spec.PSource;
import javax.crypto.spec.SecretKeySpec;
import org.bouncycastle.asn1.ASN1Encodable;
import org.bouncycastle.asn1.ASN1Integer;
import org.bouncycastle.asn1.DEROctetString;
import org.bouncycastle.asn1.DERSequence;
import org.bouncycastle.asn1.DERSet;
import org.bouncycastle.asn1.DERTaggedObject;
import org.junit.Rule;
import org.junit.Test;
import org.junit.runner.RunWith;
import org.robolectric.RobolectricTestRunner;
import org.robolectric.RuntimeEnvironment;
import org.robolectric.shadows.ShadowProcess;

@RunWith(RobolectricTestRunner.class)
public class KeystoreTest {
    @Rule public final SwteeRule device = new SwteeRule();

    @Test public void aReplacedKeysObjectIsDead() throws Exception {
        SecretKey first = Keys.secret("AES", Keys.gcm("k"));
        SecretKey second = Keys.secret("AES", Keys.gcm("k"));
        device.updateOs(203001);
        assertThrows(KeyPermanentlyInvalidatedException.class, () -> Keys.encrypting(first));
        assertEquals(16, Keys.encrypting(second).doFinal().length);
    }

    @Test public void eachAppHasItsOwnKeysUntilItIsUninstalled() throws Exception {
        ShadowProcess.setUid(10_001);
        Keys.secret("AES", Keys.gcm("first"));
        ShadowProcess.setUid(10_002);
        Keys.secret("AES", Keys.gcm("second"));
        assertEquals(List.of("second"), Collections.list(Keys.store().aliases()));
        device.uninstallApp();
        assertEquals(0, Keys.store().size());
        ShadowProcess.setUid(10_001);
        assertEquals(List.of("first"), Collections.list(Keys.store().aliases()));
    }

    @Test public void removingThePinRemovesBoundKeys() throws Exception {
        device.setPin("1234");
        Keys.secret("AES", Keys.gcm("bound").setUserAuthenticationRequired(true)
                .setUserAuthenticationParameters(600, KeyProperties.AUTH_DEVICE_CREDENTIAL));
        device.setPin("5678");
        assertTrue(Keys.store().containsAlias("bound"));
        device.removePin();
        assertFalse(Keys.store().containsAlias("bound"));
    }

    @Test public void aStrongBoxIsThereOnceItIsAdded() throws Exception {
        PackageManager packages = RuntimeEnvironment.getApplication().getPackageManager();
        assertFalse(packages.hasSystemFeature(PackageManager.FEATURE_STRONGBOX_KEYSTORE));
        assertThrows(StrongBoxUnavailableException.class, () -> Keys.secret("AES", Keys.gcm("k").setIsStrongBoxBacked(true)));
        device.addStrongBox();
        assertTrue(packages.hasSystemFeature(PackageManager.FEATURE_STRONGBOX_KEYSTORE));
        SecretKey key = Keys.secret("AES", Keys.gcm("k").setIsStrongBoxBacked(true));
        KeyInfo info = (KeyInfo) SecretKeyFactory.getInstance("AES", "AndroidKeyStore").getKeySpec(key, KeyInfo.class);
        assertEquals(KeyProperties.SECURITY_LEVEL_STRONGBOX, info.getSecurityLevel());
        device.failStrongBox("begin", -49, 1);
        assertThrows(InvalidKeyException.class, () -> Keys.encrypting(key));
    }

    @Test public void anAttestKeySignsAndACertificateIsKept() throws Exception {
        KeyPair signer = Keys.pair("EC", new KeyGenParameterSpec.Builder("signer", KeyProperties.PURPOSE_ATTEST_KEY)
                .setAttestationChallenge(Keys.MESSAGE));
        Keys.pair("EC", Keys.signing("k").setAttestKeyAlias("signer").setAttestationChallenge(Keys.MESSAGE));
        Certificate leaf = Keys.store().getCertificate("k");
        leaf.verify(signer.getPublic());
        assertTrue(new String(leaf.getEncoded(), StandardCharsets.ISO_8859_1).contains(RuntimeEnvironment.getApplication().getPackageName()));
        Keys.store().setCertificateEntry("root", device.attestationRoot());
        assertTrue(Keys.store().isCertificateEntry("root"));
        assertEquals(Keys.store().getCertificateChain("signer")[2], Keys.store().getCertificate("root"));
    }

    @Test public void aWrappedKeyIsImported() throws Exception {
        KeyPair wrapper = Keys.pair("RSA", new KeyGenParameterSpec.Builder("wrapper", KeyProperties.PURPOSE_WRAP_KEY)
                .setDigests("SHA-256").setEncryptionPaddings("OAEPPadding"));
        byte[] material = new byte[32];
        WrappedKeyEntry entry = new WrappedKeyEntry(wrapAesKey(wrapper.getPublic(), material), "wrapper", "RSA/ECB/OAEPPadding",
                new KeyGenParameterSpec.Builder("wrapper", KeyProperties.PURPOSE_WRAP_KEY).setDigests("SHA-256").build());
        Keys.store().setEntry("k", entry, null);
        Cipher cipher = Keys.encrypting(Keys.store().getKey("k", null));
        byte[] sealed = cipher.doFinal(Keys.MESSAGE);
        cipher.init(Cipher.DECRYPT_MODE, new SecretKeySpec(material, "AES"), new GCMParameterSpec(128, cipher.getIV()));
        assertArrayEquals(Keys.MESSAGE, cipher.doFinal(sealed));
    }

    private static byte[] wrapAesKey(PublicKey wrapper, byte[] material) throws Exception {
        DERSequence description = sequence(new ASN1Integer(3), sequence(
                new DERTaggedObject(1, new DERSet(new ASN1Integer(0))), new DERTaggedObject(2, new ASN1Integer(32)),
                new DERTaggedObject(3, new ASN1Integer(256)), new DERTaggedObject(4, new DERSet(new ASN1Integer(32))),
                new DERTaggedObject(6, new DERSet(new ASN1Integer(1))), new DERTaggedObject(8, new ASN1Integer(128))));
        SecretKey transport = new SecretKeySpec(SecureRandom.getSeed(32), "AES");
        Cipher rsa = Cipher.getInstance("RSA/ECB/OAEPPadding");
        rsa.init(Cipher.ENCRYPT_MODE, wrapper, new OAEPParameterSpec("SHA-256", "MGF1", MGF1ParameterSpec.SHA1, PSource.PSpecified.DEFAULT));
        Cipher aes = Keys.encrypting(transport);
        byte[] nonce = aes.getIV();
        aes.updateAAD(description.getEncoded());
        byte[] sealed = aes.doFinal(material);
        return sequence(new ASN1Integer(0), new DEROctetString(rsa.doFinal(transport.getEncoded())), new DEROctetString(nonce), description,
                new DEROctetString(Arrays.copyOf(sealed, 32)), new DEROctetString(Arrays.copyOfRange(sealed, 32, 48))).getEncoded();
    }

    private static DERSequence sequence(ASN1Encodable... fields) {
        return new DERSequence(fields);
    }

    @Test public void aKeyThatStartsNowIsValid() throws Exception {
        SecretKey key = Keys.secret("AES", Keys.gcm("k").setKeyValidityStart(new Date())
                .setKeyValidityEnd(new Date(System.currentTimeMillis() + Duration.ofDays(1).toMillis())));
        assertNotNull(Keys.encrypting(key));
        device.advance(Duration.ofDays(2));
        assertThrows(KeyExpiredException.class, () -> Keys.encrypting(key));
    }
}
