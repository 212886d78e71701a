package com.example.vault;

import java.security.GeneralSecurityException;
import java.security.cert.Certificate;
import java.security.cert.X509Certificate;
import java.util.Arrays;
import java.util.List;
import org.bouncycastle.asn1.ASN1Boolean;
import org.bouncycastle.asn1.ASN1Encodable;
import org.bouncycastle.asn1.ASN1OctetString;
import org.bouncycastle.asn1.ASN1Sequence;
import org.bouncycastle.asn1.ASN1TaggedObject;

/** The app's server. It accepts a key from a locked device whose root it knows. */
record Server(X509Certificate root, byte[] challenge) {
    private static final String ATTESTATION = "1.3.6.1.4.1.11129.2.1.17";
    private static final int CHALLENGE = 4;
    private static final int HARDWARE_ENFORCED = 7;
    private static final int ROOT_OF_TRUST = 704;

    boolean accepts(List<Certificate> chain) throws GeneralSecurityException {
        for (int i = 0; i < chain.size(); i++) {
            Certificate issuer = i + 1 < chain.size() ? chain.get(i + 1) : root;
            chain.get(i).verify(issuer.getPublicKey());
        }
        byte[] extension = ((X509Certificate) chain.get(0)).getExtensionValue(ATTESTATION);
        ASN1Sequence description = ASN1Sequence.getInstance(ASN1OctetString.getInstance(extension).getOctets());
        byte[] attested = ASN1OctetString.getInstance(description.getObjectAt(CHALLENGE)).getOctets();
        return Arrays.equals(attested, challenge) && isLocked(ASN1Sequence.getInstance(description.getObjectAt(HARDWARE_ENFORCED)));
    }

    private static boolean isLocked(ASN1Sequence authorizations) {
        for (ASN1Encodable authorization : authorizations) {
            ASN1TaggedObject field = ASN1TaggedObject.getInstance(authorization);
            if (field.getTagNo() == ROOT_OF_TRUST) {
                return ASN1Boolean.getInstance(ASN1Sequence.getInstance(field, true).getObjectAt(1)).isTrue();
            }
        }
        return false;
    }
}
