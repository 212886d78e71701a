package io.github.swtee.internal;

import java.security.InvalidAlgorithmParameterException;
import java.security.InvalidKeyException;
import java.security.Key;
import java.security.Provider;
import java.security.spec.AlgorithmParameterSpec;
import javax.crypto.Mac;
import javax.crypto.MacSpi;

/** A Mac whose provider is a {@link Choice}. */
final class ChoosingMac extends MacSpi implements Choice.Holder {
    private final Choice<Mac> choice;

    ChoosingMac(Provider.Service service) {
        choice = new Choice<>(this, service, Mac::getInstance);
    }

    @Override
    public Choice<Mac> choice() {
        return choice;
    }

    @Override
    protected void engineInit(Key key, AlgorithmParameterSpec params)
            throws InvalidKeyException, InvalidAlgorithmParameterException {
        choice.init(key, mac -> mac.init(key, params));
    }

    @Override
    protected int engineGetMacLength() {
        return choice.current().getMacLength();
    }

    @Override
    protected void engineUpdate(byte input) {
        choice.current().update(input);
    }

    @Override
    protected void engineUpdate(byte[] input, int offset, int length) {
        choice.current().update(input, offset, length);
    }

    @Override
    protected byte[] engineDoFinal() {
        return choice.current().doFinal();
    }

    @Override
    protected void engineReset() {
        choice.current().reset();
    }
}
