package io.github.swtee.internal;

import java.security.Provider;
import java.util.Set;

/** Stands first for each algorithm that can take a keystore key, and makes a {@link Choice} for it. */
final class ChoosingProvider extends Provider {
    static final String NAME = "Swtee";
    static final Set<String> TYPES = Set.of("Cipher", "Signature", "Mac", "KeyAgreement");
    private static final long serialVersionUID = 1;

    ChoosingProvider() {
        super(NAME, "1", "chooses a provider at each init, as Android does");
    }

    @Override
    public Service getService(String type, String algorithm) {
        if (!TYPES.contains(type) || Providers.androids().stream().allMatch(android -> android.getService(type, algorithm) == null)) {
            return null;
        }
        return new Service(this, type, algorithm, ChoosingProvider.class.getName(), null, null) {
            @Override
            public Object newInstance(Object unused) {
                return switch (type) {
                    case "Cipher" -> new ChoosingCipher(this);
                    case "Signature" -> new ChoosingSignature(this);
                    case "Mac" -> new ChoosingMac(this);
                    default -> new ChoosingKeyAgreement(this);
                };
            }

            @Override
            public boolean supportsParameter(Object key) {
                return true;
            }
        };
    }
}
