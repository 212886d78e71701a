package io.github.swtee.internal;

import java.nio.ByteBuffer;
import java.security.AlgorithmParameters;
import java.security.InvalidAlgorithmParameterException;
import java.security.InvalidKeyException;
import java.security.Key;
import java.security.NoSuchAlgorithmException;
import java.security.Provider;
import java.security.SecureRandom;
import java.security.spec.AlgorithmParameterSpec;
import javax.crypto.BadPaddingException;
import javax.crypto.Cipher;
import javax.crypto.CipherSpi;
import javax.crypto.IllegalBlockSizeException;
import javax.crypto.NoSuchPaddingException;
import javax.crypto.ShortBufferException;

/** A Cipher whose provider is a {@link Choice}. */
final class ChoosingCipher extends CipherSpi implements Choice.Holder {
    private final Choice<Cipher> choice;

    ChoosingCipher(Provider.Service service) {
        choice = new Choice<>(this, service, Cipher::getInstance);
    }

    @Override
    public Choice<Cipher> choice() {
        return choice;
    }

    @Override
    protected void engineSetMode(String mode) throws NoSuchAlgorithmException {
        throw new NoSuchAlgorithmException("the mode is part of the name");
    }

    @Override
    protected void engineSetPadding(String padding) throws NoSuchPaddingException {
        throw new NoSuchPaddingException("the padding is part of the name");
    }

    @Override
    protected void engineInit(int mode, Key key, SecureRandom random) throws InvalidKeyException {
        choice.initPlain(key, cipher -> cipher.init(mode, key, random));
    }

    @Override
    protected void engineInit(int mode, Key key, AlgorithmParameterSpec params, SecureRandom random)
            throws InvalidKeyException, InvalidAlgorithmParameterException {
        choice.init(key, cipher -> cipher.init(mode, key, params, random));
    }

    @Override
    protected void engineInit(int mode, Key key, AlgorithmParameters params, SecureRandom random)
            throws InvalidKeyException, InvalidAlgorithmParameterException {
        choice.init(key, cipher -> cipher.init(mode, key, params, random));
    }

    @Override
    protected int engineGetBlockSize() {
        return choice.current().getBlockSize();
    }

    @Override
    protected int engineGetOutputSize(int length) {
        return choice.current().getOutputSize(length);
    }

    @Override
    protected byte[] engineGetIV() {
        return choice.current().getIV();
    }

    @Override
    protected AlgorithmParameters engineGetParameters() {
        return choice.current().getParameters();
    }

    @Override
    protected void engineUpdateAAD(byte[] input, int offset, int length) {
        choice.current().updateAAD(input, offset, length);
    }

    @Override
    protected void engineUpdateAAD(ByteBuffer input) {
        choice.current().updateAAD(input);
    }

    @Override
    protected byte[] engineUpdate(byte[] input, int offset, int length) {
        return choice.current().update(input, offset, length);
    }

    @Override
    protected int engineUpdate(byte[] input, int offset, int length, byte[] output, int outputOffset)
            throws ShortBufferException {
        return choice.current().update(input, offset, length, output, outputOffset);
    }

    @Override
    protected int engineUpdate(ByteBuffer input, ByteBuffer output) throws ShortBufferException {
        return choice.current().update(input, output);
    }

    @Override
    protected byte[] engineDoFinal(byte[] input, int offset, int length) throws IllegalBlockSizeException, BadPaddingException {
        return input == null ? choice.current().doFinal() : choice.current().doFinal(input, offset, length);
    }

    @Override
    protected int engineDoFinal(byte[] input, int offset, int length, byte[] output, int outputOffset)
            throws ShortBufferException, IllegalBlockSizeException, BadPaddingException {
        if (input == null) {
            return choice.current().doFinal(output, outputOffset);
        }
        return choice.current().doFinal(input, offset, length, output, outputOffset);
    }

    @Override
    protected int engineDoFinal(ByteBuffer input, ByteBuffer output)
            throws ShortBufferException, IllegalBlockSizeException, BadPaddingException {
        return choice.current().doFinal(input, output);
    }

    @Override
    protected byte[] engineWrap(Key key) throws IllegalBlockSizeException, InvalidKeyException {
        return choice.current().wrap(key);
    }

    @Override
    protected Key engineUnwrap(byte[] wrapped, String algorithm, int type) throws InvalidKeyException, NoSuchAlgorithmException {
        return choice.current().unwrap(wrapped, algorithm, type);
    }
}
