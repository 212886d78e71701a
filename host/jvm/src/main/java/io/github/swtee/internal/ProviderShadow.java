package io.github.swtee.internal;

import android.os.Build;
import android.security.keystore.KeyStoreCryptoOperation;
import android.security.keystore2.AndroidKeyStoreProvider;
import org.robolectric.annotation.Implementation;
import org.robolectric.annotation.Implements;

/** Replaces the one method of the provider that calls what only Android's own libcore has. */
@Implements(value = AndroidKeyStoreProvider.class, minSdk = Build.VERSION_CODES.S)
public class ProviderShadow {
    @Implementation
    protected static long getKeyStoreOperationHandle(Object primitive) {
        Object spi = Jca.spiOf(primitive);
        if (spi instanceof Choice.Holder holder) {
            Object chosen = holder.choice().initialized();
            spi = chosen == null ? null : Jca.spiOf(chosen);
        }
        if (spi == null) {
            throw new IllegalStateException("init has not been called on " + primitive);
        }
        if (!(spi instanceof KeyStoreCryptoOperation operation)) {
            throw new IllegalArgumentException("the key of " + primitive + " is not in AndroidKeyStore");
        }
        return operation.getOperationHandle();
    }
}
