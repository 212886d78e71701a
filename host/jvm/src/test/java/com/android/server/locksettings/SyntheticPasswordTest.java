package com.android.server.locksettings;

import static org.junit.Assert.assertArrayEquals;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertTrue;

import android.content.Context;
import android.hardware.weaver.IWeaver;
import android.os.UserManager;
import com.android.internal.widget.LockscreenCredential;
import com.android.internal.widget.VerifyCredentialResponse;
import io.github.swtee.SwteeRule;
import io.github.swtee.internal.Session;
import java.io.File;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.security.KeyStore;
import java.time.Duration;
import java.util.function.Function;
import org.bouncycastle.crypto.generators.SCrypt;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;
import org.junit.runner.RunWith;
import org.robolectric.RobolectricTestRunner;
import org.robolectric.RuntimeEnvironment;
import org.robolectric.annotation.Config;

/** Android's own SyntheticPasswordManager sets and checks a PIN on our Gatekeeper, Weaver and KeyMint. */
@RunWith(RobolectricTestRunner.class)
@Config(sdk = 37)
public class SyntheticPasswordTest {
    @Rule public final SwteeRule phone = new SwteeRule();
    @Rule public final TemporaryFolder files = new TemporaryFolder();

    @Test public void withWeaver() throws Exception {
        setAndCheck(new WeaverHal(Session.begin().device()));
    }

    @Test public void withGatekeeperAlone() throws Exception {
        setAndCheck(null);
    }

    private void setAndCheck(IWeaver weaver) throws Exception {
        GatekeeperHal gatekeeper = new GatekeeperHal(Session.begin().device());
        KeyStore keys = KeyStore.getInstance("AndroidKeyStore");
        keys.load(null);
        SyntheticPasswordManager manager = manager(weaver, keys);
        SyntheticPasswordManager.SyntheticPassword password = manager.newSyntheticPassword(0);
        manager.newSidForUser(gatekeeper, password, 0);
        long protector = manager.createLskfBasedProtector(gatekeeper, LockscreenCredential.createPin("1234"), password, 0);
        Function<String, SyntheticPasswordManager.AuthenticationResult> unlock =
                pin -> manager.unlockLskfBasedProtector(gatekeeper, protector, LockscreenCredential.createPin(pin), 0, null);

        phone.updateOs(203001);
        for (int failures = 1; failures < 5; failures++) {
            VerifyCredentialResponse wrong = unlock.apply("0000").response;
            assertFalse(wrong.isMatched() || wrong.hasTimeout());
        }
        assertEquals(Duration.ofMinutes(1), unlock.apply("0000").response.getTimeout());
        assertTrue(unlock.apply("1234").response.hasTimeout());
        phone.advance(Duration.ofMinutes(1));
        SyntheticPasswordManager.AuthenticationResult right = unlock.apply("1234");
        assertTrue(right.response.isMatched());
        assertEquals(weaver != null, right.usedWeaver);
        assertArrayEquals(password.deriveFileBasedEncryptionKey(), right.syntheticPassword.deriveFileBasedEncryptionKey());

        assertEquals(1, keys.size());
        manager.destroyLskfBasedProtector(protector, 0);
        assertEquals(0, keys.size());
    }

    /** Overrides only where Android keeps its files, finds its HALs and calls native code. */
    private SyntheticPasswordManager manager(IWeaver weaver, KeyStore keys) {
        Context context = RuntimeEnvironment.getApplication();
        LockSettingsStorage storage = new LockSettingsStorage(context) {
            @Override
            protected File getSyntheticPasswordDirectoryForUser(int user) {
                return files.getRoot();
            }
        };
        PasswordSlotManager slots = new PasswordSlotManager() {
            @Override
            protected String getSlotMapDir() {
                return files.getRoot().getPath();
            }
        };
        storage.setDatabaseOnCreateCallback(database -> { });
        return new SyntheticPasswordManager(context, storage, context.getSystemService(UserManager.class), slots, keys) {
            @Override
            protected IWeaver getWeaverAidlService() {
                return weaver;
            }

            @Override
            protected android.hardware.weaver.V1_0.IWeaver getWeaverHidlService() {
                return null;
            }

            @Override
            protected long sidFromPasswordHandle(byte[] handle) {
                return ByteBuffer.wrap(handle).order(ByteOrder.LITTLE_ENDIAN).getLong(1);
            }

            @Override
            protected byte[] scrypt(byte[] password, byte[] salt, int n, int r, int p, int size) {
                return SCrypt.generate(password, salt, n, r, p, size);
            }
        };
    }
}
