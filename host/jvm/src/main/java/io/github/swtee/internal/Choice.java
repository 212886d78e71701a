package io.github.swtee.internal;

import android.security.keystore2.AndroidKeyStoreKey;
import java.security.GeneralSecurityException;
import java.security.InvalidAlgorithmParameterException;
import java.security.InvalidKeyException;
import java.security.Key;
import java.security.Provider;
import java.security.PublicKey;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * Picks the provider of a Cipher, Signature, Mac or KeyAgreement at each init, as Android does.
 * OpenJDK picks once, so that an object could not take a keystore key after a public one, nor any
 * key after an init that failed.
 *
 * @param <T> one of those four
 */
final class Choice<T> {
    /** An SPI that works through a choice. */
    interface Holder {
        Choice<?> choice();
    }

    /** The getInstance of one of the four. */
    interface Factory<T> {
        T create(String algorithm, Provider provider) throws GeneralSecurityException;
    }

    /** One of its init methods. */
    interface Init<T> {
        void apply(T primitive) throws GeneralSecurityException;
    }

    private final Object spi;
    private final Provider.Service service;
    private final Factory<T> factory;
    /** Each is kept, so that a second init ends the keystore operation of the first. */
    private final Map<String, T> made = new HashMap<>();
    private Object outer;
    private T initialized;

    Choice(Object spi, Provider.Service service, Factory<T> factory) {
        this.spi = spi;
        this.service = service;
        this.factory = factory;
    }

    /** Returns null before the first init. */
    T initialized() {
        return initialized;
    }

    /** Returns the one in use, or before any init the first that there is. */
    T current() {
        if (initialized != null) {
            return initialized;
        }
        return Stream.concat(Providers.software().stream(), Providers.androids().stream())
                .flatMap(provider -> from(provider).stream()).findFirst().orElseThrow();
    }

    private Optional<T> from(Provider provider) {
        try {
            if (!made.containsKey(provider.getName())) {
                made.put(provider.getName(), factory.create(service.getAlgorithm(), provider));
            }
            return Optional.of(made.get(provider.getName()));
        } catch (GeneralSecurityException lacksTheAlgorithm) {
            return Optional.empty();
        }
    }

    /** Tries each provider that could take the key, and throws the first one's refusal. */
    void init(Key key, Init<T> init) throws InvalidKeyException, InvalidAlgorithmParameterException {
        if (outer == null) {
            outer = Jca.caller();
            Jca.setSpi(outer, spi);
            Jca.setProvider(outer, service.getProvider());
        }
        boolean isInKeystore = key instanceof AndroidKeyStoreKey && !(key instanceof PublicKey);
        List<Exception> refusals = new ArrayList<>();
        for (Provider provider : isInKeystore ? Providers.androids() : Providers.software()) {
            Optional<T> candidate = from(provider);
            if (candidate.isEmpty()) {
                continue;
            }
            try {
                init.apply(candidate.get());
            } catch (GeneralSecurityException | RuntimeException e) {
                refusals.add(e);
                continue;
            }
            initialized = candidate.get();
            Jca.setProvider(outer, provider);
            Jca.setProvider(service, provider); // after the first init, the JDK copies it from here
            return;
        }
        Exception first = refusals.isEmpty() ? null : refusals.get(0);
        if (first instanceof InvalidAlgorithmParameterException parameters) {
            throw parameters;
        } else if (first instanceof RuntimeException unchecked) {
            throw unchecked;
        }
        throw first instanceof InvalidKeyException refusal ? refusal : new InvalidKeyException("no provider takes this key", first);
    }

    /** Is {@link #init} for a method that is given no parameters. */
    void initPlain(Key key, Init<T> init) throws InvalidKeyException {
        try {
            init(key, init);
        } catch (InvalidAlgorithmParameterException e) {
            throw new InvalidKeyException(e);
        }
    }
}
