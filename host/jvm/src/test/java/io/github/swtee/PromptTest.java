package io.github.swtee;

import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertNotNull;
import static org.junit.Assert.assertThrows;
import static org.junit.Assert.assertTrue;

import android.app.KeyguardManager;
import android.content.Context;
import android.hardware.biometrics.BiometricManager;
import android.hardware.biometrics.BiometricPrompt;
import android.os.CancellationSignal;
import android.security.keystore.KeyProperties;
import java.security.KeyPair;
import java.security.Signature;
import java.security.SignatureException;
import java.util.ArrayList;
import java.util.List;
import org.junit.Rule;
import org.junit.Test;
import org.junit.runner.RunWith;
import org.robolectric.RobolectricTestRunner;
import org.robolectric.RuntimeEnvironment;

@RunWith(RobolectricTestRunner.class)
public class PromptTest {
    @Rule public final SwteeRule device = new SwteeRule();

    private static final int FINGER = BiometricManager.Authenticators.BIOMETRIC_STRONG;
    private static final int PIN = BiometricManager.Authenticators.DEVICE_CREDENTIAL;

    private final Context context = RuntimeEnvironment.getApplication();
    private final List<String> heard = new ArrayList<>();
    private final BiometricPrompt.AuthenticationCallback callback = new BiometricPrompt.AuthenticationCallback() {
        @Override
        public void onAuthenticationSucceeded(BiometricPrompt.AuthenticationResult result) {
            heard.add("type " + result.getAuthenticationType());
        }

        @Override
        public void onAuthenticationFailed() {
            heard.add("failed");
        }

        @Override
        public void onAuthenticationError(int code, CharSequence message) {
            heard.add("error " + code);
        }
    };

    private BiometricPrompt prompt(int authenticators) {
        BiometricPrompt.Builder builder = new BiometricPrompt.Builder(context).setTitle("title").setAllowedAuthenticators(authenticators);
        if ((authenticators & PIN) == 0) {
            builder.setNegativeButton("no", context.getMainExecutor(), (dialog, button) -> heard.add("negative"));
        }
        return builder.build();
    }

    private CancellationSignal show(int authenticators) {
        CancellationSignal cancel = new CancellationSignal();
        prompt(authenticators).authenticate(cancel, context.getMainExecutor(), callback);
        return cancel;
    }

    @Test public void theManagersAnswerFromTheDevice() {
        KeyguardManager keyguard = context.getSystemService(KeyguardManager.class);
        BiometricManager biometrics = context.getSystemService(BiometricManager.class);
        assertFalse(keyguard.isDeviceSecure());
        assertEquals(BiometricManager.BIOMETRIC_ERROR_NONE_ENROLLED, biometrics.canAuthenticate(FINGER | PIN));
        device.setPin("1234");
        assertTrue(keyguard.isDeviceSecure());
        assertFalse(keyguard.isDeviceLocked());
        assertEquals(BiometricManager.BIOMETRIC_SUCCESS, biometrics.canAuthenticate(FINGER | PIN));
        assertEquals(BiometricManager.BIOMETRIC_ERROR_NONE_ENROLLED, biometrics.canAuthenticate(FINGER));
        device.enrollFinger("thumb");
        assertEquals(BiometricManager.BIOMETRIC_SUCCESS, biometrics.canAuthenticate(FINGER));
        device.lock();
        assertFalse(device.unlock("0000"));
        assertTrue(keyguard.isDeviceLocked());
        assertTrue(device.touch("thumb"));
        assertFalse(keyguard.isKeyguardLocked());
    }

    @Test public void eachWayThatAPromptEnds() {
        show(FINGER);
        show(PIN);
        assertFalse(device.isPromptShowing());
        device.setPin("1234");
        device.enrollFinger("thumb");
        show(FINGER).cancel();
        show(FINGER);
        device.dismissPrompt();
        show(PIN);
        device.dismissPrompt();
        show(FINGER);
        device.reboot();
        show(FINGER);
        device.touch("stranger");
        device.touch("thumb");
        assertEquals(List.of("error 11", "error 14", "error 5", "negative", "error 10", "error 5", "failed", "type 2"), heard);
    }

    @Test public void thePinReleasesAnOperationAfterALockout() throws Exception {
        device.setPin("1234");
        device.enrollFinger("thumb");
        KeyPair pair = Keys.pair("EC", Keys.signing("k").setUserAuthenticationRequired(true)
                .setUserAuthenticationParameters(0, KeyProperties.AUTH_DEVICE_CREDENTIAL | KeyProperties.AUTH_BIOMETRIC_STRONG));
        Signature signature = Signature.getInstance("SHA256withECDSA");
        signature.initSign(pair.getPrivate());
        prompt(FINGER | PIN).authenticate(new BiometricPrompt.CryptoObject(signature), new CancellationSignal(), context.getMainExecutor(), callback);
        for (int i = 0; i < 5; i++) {
            device.touch("stranger");
        }
        assertFalse(device.touch("thumb"));
        assertTrue(device.unlock("1234"));
        assertEquals("type 1", heard.get(5));
        assertNotNull(signature.sign());
        assertThrows(SignatureException.class, signature::sign);
    }
}
