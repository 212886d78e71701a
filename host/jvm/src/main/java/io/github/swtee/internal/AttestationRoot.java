package io.github.swtee.internal;

import android.hardware.security.keymint.Algorithm;
import android.hardware.security.keymint.EcCurve;
import android.hardware.security.keymint.Tag;
import java.io.ByteArrayInputStream;
import java.security.cert.CertificateException;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;
import java.util.List;

/** Finds the root of a device's attestations, with a key of its own in the default namespace. */
public final class AttestationRoot {
    private static final int CREATE_KEY = 1;
    private static final int DELETE_KEY = 4;

    private AttestationRoot() {
    }

    public static X509Certificate of(Device device) {
        List<?> id = List.of(0, "swtee.root", false);
        List<?> params = List.of(
                List.of(Tag.ALGORITHM, Algorithm.EC), List.of(Tag.EC_CURVE, EcCurve.P_256), List.of(Tag.ATTESTATION_CHALLENGE, new byte[1]));
        List<Item> chain = device.channel("keystore").call(CREATE_KEY, id, params, List.of()).get(2).items();
        device.channel("keystore").call(DELETE_KEY, id);
        byte[] root = chain.get(chain.size() - 1).get(0).bytes();
        try {
            return (X509Certificate) CertificateFactory.getInstance("X.509").generateCertificate(new ByteArrayInputStream(root));
        } catch (CertificateException e) {
            throw new IllegalStateException(e);
        }
    }
}
