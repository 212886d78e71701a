package io.github.swtee;

import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertThrows;
import static org.junit.Assert.assertTrue;

import android.app.KeyguardManager;
import java.security.KeyStore;
import java.security.KeyStoreException;
import org.junit.Test;
import org.junit.runner.RunWith;
import org.robolectric.RobolectricTestRunner;
import org.robolectric.RuntimeEnvironment;
import org.robolectric.shadow.api.Shadow;
import org.robolectric.shadows.ShadowKeyguardManager;

@RunWith(RobolectricTestRunner.class)
public class WithoutTheRuleTest {
    @Test public void robolectricIsAsItWas() {
        KeyguardManager keyguard = RuntimeEnvironment.getApplication().getSystemService(KeyguardManager.class);
        Shadow.<ShadowKeyguardManager>extract(keyguard).setIsDeviceSecure(true);
        assertTrue(keyguard.isDeviceSecure());
        assertThrows(KeyStoreException.class, () -> KeyStore.getInstance("AndroidKeyStore"));
        assertEquals(0, ProcessHandle.current().children().count());
    }
}
