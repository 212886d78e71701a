package io.github.swtee;

import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertThrows;
import static org.junit.Assert.assertTrue;

import android.app.Application;
import android.content.pm.PackageManager;
import io.github.swtee.internal.Device;
import java.nio.file.Files;
import java.security.GeneralSecurityException;
import java.util.Collections;
import java.util.List;
import org.junit.Rule;
import org.junit.Test;
import org.junit.runner.Description;
import org.junit.runner.RunWith;
import org.junit.runners.model.Statement;
import org.robolectric.RobolectricTestRunner;
import org.robolectric.RuntimeEnvironment;
import org.robolectric.annotation.Config;

@RunWith(RobolectricTestRunner.class)
public class RuleTest {
    @Rule public final SwteeRule device = new SwteeRule();

    /** Makes a key before any rule has run. */
    public static final class EarlyApp extends Application {
        @Override
        public void onCreate() {
            super.onCreate();
            try {
                Keys.encrypting(Keys.secret("AES", Keys.gcm("early"))).doFinal();
            } catch (GeneralSecurityException e) {
                throw new IllegalStateException(e);
            }
        }
    }

    private void runUnder(SwteeRule rule, Runnable body) throws Throwable {
        rule.apply(new Statement() {
            @Override
            public void evaluate() {
                body.run();
            }
        }, Description.createTestDescription(getClass(), "inner")).evaluate();
    }

    @Config(application = EarlyApp.class)
    @Test public void theApplicationsKeyOutlastsTheRulesSettings() throws Throwable {
        runUnder(new SwteeRule("[strongbox]"), () -> device.reboot());
        assertTrue(RuntimeEnvironment.getApplication().getPackageManager().hasSystemFeature(PackageManager.FEATURE_STRONGBOX_KEYSTORE));
        assertEquals(List.of("early"), Collections.list(Keys.store().aliases()));
    }

    @Test public void aFailureCarriesTheTrace() {
        SwteeRule rule = new SwteeRule();
        AssertionError failure = assertThrows(AssertionError.class, () -> runUnder(rule, () -> {
            rule.setPin("1234");
            assertTrue(rule.unlock("0000"));
        }));
        assertTrue(failure.getSuppressed()[0].getMessage().contains("INCORRECT_KEY"));
    }

    @Test public void aMistakeIsNamed() {
        assertTrue(assertThrows(IllegalStateException.class, () -> device.enrollFinger("thumb")).getMessage().contains("setPin"));
        assertTrue(assertThrows(IllegalStateException.class, () -> device.failKeyMint("start", -49)).getMessage().contains("begin"));
        assertTrue(assertThrows(IllegalStateException.class, () -> Device.boot("[bot]")).getMessage().contains("line 1"));
        assertTrue(assertThrows(IllegalStateException.class, () -> new SwteeRule().lock()).getMessage().contains("@Rule"));
    }

    @Test public void aStoppedDeviceLeavesNothing() {
        Device own = Device.boot("[strongbox]");
        own.reboot("boot.locked=false");
        assertTrue(Files.exists(own.state()));
        own.stop();
        assertFalse(Files.exists(own.state()));
    }
}
