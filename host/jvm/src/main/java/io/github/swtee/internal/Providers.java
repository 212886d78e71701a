package io.github.swtee.internal;

import android.security.keystore2.AndroidKeyStoreProvider;
import java.security.Provider;
import java.security.Security;
import java.util.Arrays;
import java.util.List;
import org.robolectric.shadows.ShadowSystemProperties;

/** The JVM's list of providers, which outlives Robolectric's class loaders and so is put back after each test. */
final class Providers {
    private static final List<String> ANDROIDS = List.of("AndroidKeyStoreBCWorkaround", "AndroidKeyStore");

    private Providers() {
    }

    static void install() {
        remove();
        ShadowSystemProperties.override("ro.hardware.keystore_desede", "true");
        AndroidKeyStoreProvider.install();
        Security.getProvider("AndroidKeyStore").put("KeyStore.AndroidKeyStore", EntryKeyStore.class.getName());
        // Otherwise the JDK would repeat an init that failed, and so hide a passing fault.
        for (Provider android : androids()) {
            for (Provider.Service service : List.copyOf(android.getServices())) {
                if (ChoosingProvider.TYPES.contains(service.getType())) {
                    android.put(service.getType() + "." + service.getAlgorithm() + " SupportedKeyClasses", Void.class.getName());
                }
            }
        }
        putChooserFirst();
    }

    /** Is called again once Robolectric has put Conscrypt first. */
    static void putChooserFirst() {
        Security.removeProvider(ChoosingProvider.NAME);
        Security.insertProviderAt(new ChoosingProvider(), 1);
    }

    static void remove() {
        Security.removeProvider(ChoosingProvider.NAME);
        ANDROIDS.forEach(Security::removeProvider);
    }

    static List<Provider> androids() {
        return Arrays.stream(Security.getProviders()).filter(provider -> ANDROIDS.contains(provider.getName())).toList();
    }

    static List<Provider> software() {
        return Arrays.stream(Security.getProviders())
                .filter(provider -> !ANDROIDS.contains(provider.getName()) && !ChoosingProvider.NAME.equals(provider.getName()))
                .toList();
    }
}
