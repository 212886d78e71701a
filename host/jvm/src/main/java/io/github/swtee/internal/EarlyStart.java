package io.github.swtee.internal;

import org.robolectric.config.ConfigurationRegistry;
import org.robolectric.pluginapi.TestEnvironmentLifecyclePlugin;

/** Begins a session before the application is made, which is earlier than any rule runs. */
public final class EarlyStart implements TestEnvironmentLifecyclePlugin {
    @Override
    public void onSetupApplicationState() {
        if (ConfigurationRegistry.get(RuleFinder.Found.class) == RuleFinder.Found.YES) {
            Session.begin();
        }
    }
}
