# Sourced by the other scripts, which then run at the top of the checkout.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

have() { command -v "$1" >/dev/null; }

# can_embed succeeds if the embedded TPM can be compiled.
can_embed() {
	[ "${CGO_ENABLED:-1}" = 1 ] &&
		echo '#include <openssl/aes.h>' | "${CC:-gcc}" -E - >/dev/null 2>&1
}

# need_packages installs those of the named Debian packages that are missing.
need_packages() {
	if ! have apt-get; then
		echo "This is not Debian or Ubuntu. If a step fails, install the equivalent of: $*" >&2
		return
	fi
	local package missing=() as_root=()
	for package; do
		[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
	done
	[ ${#missing[@]} -gt 0 ] || return 0
	[ "$(id -u)" = 0 ] || as_root=(sudo)
	echo "Installing with apt-get: ${missing[*]}" >&2
	"${as_root[@]}" apt-get update -qq >&2
	"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
		apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# need_maven installs Maven, and points JAVA_HOME at a JDK of 21 or later if one can be had.
# Android 17's classes need that; with an older one the tests run at API 34.
need_maven() {
	have mvn || need_packages maven
	have javac || need_packages default-jdk-headless
	local jdk own=$PWD/.cache/jdk
	for jdk in "${JAVA_HOME:-}" /usr/lib/jvm/* "$own/lib/jvm"; do
		if [ -x "$jdk/bin/javac" ] && grep -qsE '^JAVA_VERSION="(2[1-9]|[3-9][0-9])' "$jdk/release"; then
			export JAVA_HOME=$jdk
			return
		fi
	done
	if have micromamba; then
		echo "Installing conda-forge's JDK into $own" >&2
		micromamba create -y -q -p "$own" -c conda-forge 'openjdk>=21' >&2
		export JAVA_HOME=$own/lib/jvm
	else
		echo "There is no JDK of 21 or later, so the comparisons with Android's lock screen are left out" >&2
	fi
}
