package io.github.swtee.internal;

import java.security.AlgorithmParameters;
import java.security.InvalidAlgorithmParameterException;
import java.security.InvalidKeyException;
import java.security.PrivateKey;
import java.security.Provider;
import java.security.PublicKey;
import java.security.SecureRandom;
import java.security.Signature;
import java.security.SignatureException;
import java.security.SignatureSpi;
import java.security.spec.AlgorithmParameterSpec;

/** A Signature whose provider is a {@link Choice}. */
final class ChoosingSignature extends SignatureSpi implements Choice.Holder {
    private final Choice<Signature> choice;
    private AlgorithmParameterSpec params;

    ChoosingSignature(Provider.Service service) {
        choice = new Choice<>(this, service, Signature::getInstance);
    }

    @Override
    public Choice<Signature> choice() {
        return choice;
    }

    @Override
    protected void engineInitSign(PrivateKey key) throws InvalidKeyException {
        choice.initPlain(key, signature -> withParams(signature).initSign(key));
    }

    @Override
    protected void engineInitSign(PrivateKey key, SecureRandom random) throws InvalidKeyException {
        choice.initPlain(key, signature -> withParams(signature).initSign(key, random));
    }

    @Override
    protected void engineInitVerify(PublicKey key) throws InvalidKeyException {
        choice.initPlain(key, signature -> withParams(signature).initVerify(key));
    }

    private Signature withParams(Signature signature) throws InvalidAlgorithmParameterException {
        if (params != null) {
            signature.setParameter(params);
        }
        return signature;
    }

    @Override
    protected void engineUpdate(byte input) throws SignatureException {
        choice.current().update(input);
    }

    @Override
    protected void engineUpdate(byte[] input, int offset, int length) throws SignatureException {
        choice.current().update(input, offset, length);
    }

    @Override
    protected byte[] engineSign() throws SignatureException {
        return choice.current().sign();
    }

    @Override
    protected boolean engineVerify(byte[] signature) throws SignatureException {
        return choice.current().verify(signature);
    }

    @Override
    protected void engineSetParameter(AlgorithmParameterSpec chosen) throws InvalidAlgorithmParameterException {
        choice.current().setParameter(chosen);
        params = chosen;
    }

    @Override
    protected AlgorithmParameters engineGetParameters() {
        return choice.current().getParameters();
    }

    @Deprecated
    @Override
    protected void engineSetParameter(String name, Object value) {
        choice.current().setParameter(name, value);
    }

    @Deprecated
    @Override
    protected Object engineGetParameter(String name) {
        return choice.current().getParameter(name);
    }
}
