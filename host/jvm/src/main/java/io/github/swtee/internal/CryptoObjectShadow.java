package io.github.swtee.internal;

import android.hardware.biometrics.CryptoObject;
import android.os.Build;
import org.robolectric.annotation.Implementation;
import org.robolectric.annotation.Implements;
import org.robolectric.annotation.RealObject;
import org.robolectric.shadow.api.Shadow;
import org.robolectric.shadows.ShadowCryptoObject;

/** Gives a prompt the challenge of its operation, where Robolectric's shadow gives zero. */
@Implements(value = CryptoObject.class, minSdk = Build.VERSION_CODES.S)
public class CryptoObjectShadow extends ShadowCryptoObject {
    @RealObject
    private CryptoObject real;

    @Implementation
    @Override
    protected long getOpId() {
        if (Session.current().isEmpty()) {
            return super.getOpId();
        }
        return Shadow.<Long, CryptoObject>directlyOn(real, CryptoObject.class, "getOpId");
    }
}
