package io.github.swtee.internal;

import android.hardware.security.keymint.KeyParameter;
import android.hardware.security.keymint.KeyParameterValue;
import android.hardware.security.keymint.Tag;
import android.hardware.security.keymint.TagType;
import java.util.Arrays;
import java.util.List;
import org.robolectric.util.ReflectionHelpers;

/** KeyMint's parameters, between AIDL's unions and the wire's [tag, value]. */
final class Params {
    private static final int TYPE_BITS = 0xf0000000;
    private static final int ML_DSA_VARIANT = TagType.ENUM | 11;
    /** The members of KeyParameterValue, by their number. The last is only in Android 17. */
    private static final List<String> MEMBERS = List.of(
            "Invalid", "Algorithm", "BlockMode", "PaddingMode", "Digest", "EcCurve", "Origin", "KeyPurpose",
            "HardwareAuthenticatorType", "SecurityLevel", "BoolValue", "Integer", "LongInteger", "DateTime", "Blob", "MlDsaVariant");

    private Params() {
    }

    static List<?> encode(KeyParameter[] params) {
        return Arrays.stream(params).map(param -> List.of(param.tag, encode(param))).toList();
    }

    private static Object encode(KeyParameter param) {
        Object value = ReflectionHelpers.callInstanceMethod(param.value, "get" + MEMBERS.get(param.value.getTag()));
        if (value instanceof Integer number) {
            return Integer.toUnsignedLong(number);
        } else if (value instanceof Long number && (param.tag & TYPE_BITS) != TagType.DATE) {
            return new Unsigned(number);
        }
        return value;
    }

    static KeyParameter decode(Item pair) {
        KeyParameter param = new KeyParameter();
        param.tag = (int) pair.get(0).number();
        Item value = pair.get(1);
        param.value = switch (param.tag & TYPE_BITS) {
            case TagType.BOOL -> KeyParameterValue.boolValue(true);
            case TagType.BYTES, TagType.BIGNUM -> KeyParameterValue.blob(value.bytes());
            case TagType.DATE -> KeyParameterValue.dateTime(value.number());
            case TagType.ULONG, TagType.ULONG_REP -> KeyParameterValue.longInteger(value.number());
            default -> decodeInteger(param.tag, (int) value.number());
        };
        return param;
    }

    private static KeyParameterValue decodeInteger(int tag, int value) {
        return switch (tag) {
            case Tag.ALGORITHM -> KeyParameterValue.algorithm(value);
            case Tag.BLOCK_MODE -> KeyParameterValue.blockMode(value);
            case Tag.PADDING -> KeyParameterValue.paddingMode(value);
            case Tag.DIGEST, Tag.RSA_OAEP_MGF_DIGEST -> KeyParameterValue.digest(value);
            case Tag.EC_CURVE -> KeyParameterValue.ecCurve(value);
            case Tag.ORIGIN -> KeyParameterValue.origin(value);
            case Tag.PURPOSE -> KeyParameterValue.keyPurpose(value);
            case Tag.USER_AUTH_TYPE -> KeyParameterValue.hardwareAuthenticatorType(value);
            case ML_DSA_VARIANT -> ReflectionHelpers.callStaticMethod(
                    KeyParameterValue.class, "mlDsaVariant", ReflectionHelpers.ClassParameter.from(int.class, value));
            default -> KeyParameterValue.integer(value);
        };
    }
}
