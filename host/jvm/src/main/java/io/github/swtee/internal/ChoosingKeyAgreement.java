package io.github.swtee.internal;

import java.security.InvalidAlgorithmParameterException;
import java.security.InvalidKeyException;
import java.security.Key;
import java.security.NoSuchAlgorithmException;
import java.security.Provider;
import java.security.SecureRandom;
import java.security.spec.AlgorithmParameterSpec;
import javax.crypto.KeyAgreement;
import javax.crypto.KeyAgreementSpi;
import javax.crypto.SecretKey;
import javax.crypto.ShortBufferException;

/** A KeyAgreement whose provider is a {@link Choice}. */
final class ChoosingKeyAgreement extends KeyAgreementSpi implements Choice.Holder {
    private final Choice<KeyAgreement> choice;

    ChoosingKeyAgreement(Provider.Service service) {
        choice = new Choice<>(this, service, KeyAgreement::getInstance);
    }

    @Override
    public Choice<KeyAgreement> choice() {
        return choice;
    }

    @Override
    protected void engineInit(Key key, SecureRandom random) throws InvalidKeyException {
        choice.initPlain(key, agreement -> agreement.init(key, random));
    }

    @Override
    protected void engineInit(Key key, AlgorithmParameterSpec params, SecureRandom random)
            throws InvalidKeyException, InvalidAlgorithmParameterException {
        choice.init(key, agreement -> agreement.init(key, params, random));
    }

    @Override
    protected Key engineDoPhase(Key key, boolean isLast) throws InvalidKeyException {
        return choice.current().doPhase(key, isLast);
    }

    @Override
    protected byte[] engineGenerateSecret() {
        return choice.current().generateSecret();
    }

    @Override
    protected int engineGenerateSecret(byte[] output, int offset) throws ShortBufferException {
        return choice.current().generateSecret(output, offset);
    }

    @Override
    protected SecretKey engineGenerateSecret(String algorithm) throws NoSuchAlgorithmException, InvalidKeyException {
        return choice.current().generateSecret(algorithm);
    }
}
