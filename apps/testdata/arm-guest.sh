#!/bin/busybox sh
# Process 1 of the virtual machines of scripts/test-arm.
[ $$ = 1 ] || { echo "this is only for the virtual machines of scripts/test-arm" >&2; exit 2; }
/bin/busybox mkdir -p /dev /proc /tmp /etc /busybox
/bin/busybox --install -s /busybox
export PATH=/usr/bin:/busybox HOME=/tmp SWTEE_STATE=/tmp/state
[ -e /bin/true ] || ln -s busybox /bin/true
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t tmpfs tmp /tmp
echo 'user:x:1000:1000::/tmp:/busybox/sh' >/etc/passwd
touch /tmp/target
uname -a

verdict=passed
fail() { verdict=failed && echo "FAIL: $*"; }

# expect runs a command as an ordinary user, and looks for $1 in its output.
expect() {
	echo "\$ $2"
	output=$(su user -c "PATH=$PATH; $2" 2>&1)
	echo "$output"
	echo "$output" | grep -qF -e "$1" || fail "no \"$1\""
}

serve() {
	rm -f /tmp/ready
	su user -c "PATH=$PATH; exec swtee serve --require-sandbox $*" >/tmp/ready &
	until [ -s /tmp/ready ] || ! kill -0 $! 2>/dev/null; do sleep 1; done
}

for test in $(find /src -name package.test); do
	echo "$test"
	(cd "$(dirname "$test")" && "$test" -test.short -test.timeout 10m) || fail "$test"
done

expect 'it worked' 'swtee demo && echo it "worked"'

# Only from Linux 6.12 on can Landlock keep signals in before tee.Main.
allowed='"use its own file"'
if [ "$(uname -r | awk -F. '{ print $1 * 100 + $2 }')" -lt 612 ]; then
	allowed="\"early: signal a thread\", $allowed"
fi

# Each start also finds what the one before it stored.
serve
expect 'has a PIN' 'echo 1234 | swtee lock set'
expect stopped 'swtee stop'
for build in pure cgo; do
	printf "[[app]]\npath = '/apps/$build'\nuuid = '0f1e2d3c-4b5a-6978-8796-a5b4c3d2e1f0'\n" >/tmp/swtee.toml
	serve --config /tmp/swtee.toml
	expect 'running, sandboxed' 'swtee status | grep intruder'
	expect "[$allowed]" "swtee call intruder '[1, [$(pidof tee:hwkey)]]'"
	expect 'is unlocked' 'echo 1234 | swtee lock unlock'
	expect stopped 'swtee stop'
done

echo "guest $verdict"
poweroff -f
