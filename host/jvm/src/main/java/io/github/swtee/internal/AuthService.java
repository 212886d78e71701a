package io.github.swtee.internal;

import android.hardware.biometrics.IAuthService;
import android.hardware.biometrics.IBiometricServiceReceiver;
import android.hardware.biometrics.PromptInfo;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import org.robolectric.util.ReflectionHelpers;

/** IAuthService. It is a proxy, since its methods' signatures differ between API levels. */
final class AuthService implements InvocationHandler {
    private final IAuthService silent = ReflectionHelpers.createNullProxy(IAuthService.class);

    private AuthService() {
    }

    static IAuthService create() {
        return (IAuthService) Proxy.newProxyInstance(AuthService.class.getClassLoader(), new Class<?>[] {IAuthService.class}, new AuthService());
    }

    @Override
    public Object invoke(Object proxy, Method method, Object[] args) throws ReflectiveOperationException {
        Biometrics biometrics = Session.current().map(Session::biometrics).orElse(null);
        if (biometrics == null) {
            return method.invoke(silent, args);
        }
        switch (method.getName()) {
            case "getAuthenticatorIds":
                return biometrics.authenticatorIds((Integer) args[0]);
            case "hasEnrolledBiometrics":
                return biometrics.authenticatorIds((Integer) args[0]).length > 0;
            case "authenticate":
                biometrics.show(new Prompt(args[0], (Long) args[1], (Integer) args[2], (IBiometricServiceReceiver) args[3], (PromptInfo) args[5]));
                return 1L;
            case "cancelAuthentication":
                biometrics.cancel(args[0]);
                return null;
            default:
                return method.invoke(silent, args);
        }
    }
}
