# shellcheck shell=bash

# Installs those of the named Debian packages that are missing, as root or through sudo.
install_packages() {
    local package missing=() as_root=()
    if ! command -v dpkg-query >/dev/null; then
        echo "not a Debian system: install the equivalents of $* yourself" >&2
        return
    fi
    for package; do
        [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update --quiet
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install --quiet --yes --no-install-recommends "${missing[@]}"
}

# Links the system's OpenSSL, which saves the minutes that building the bundled one takes.
use_system_openssl() {
    install_packages libssl-dev openssl pkg-config
    export OPENSSL_NO_VENDOR=1
}

# The same for packages that are named after their service, which is neither started nor enabled.
install_idle_services() (
    policy=/usr/sbin/policy-rc.d
    as_root=()
    ((EUID == 0)) || as_root=(sudo)
    for service; do
        [[ ! -e /usr/sbin/$service ]] || continue
        if command -v dpkg-query >/dev/null && [[ ! -e $policy ]]; then
            trap '"${as_root[@]}" rm -f "$policy"' EXIT
            printf '#!/bin/sh\nexit 101\n' | "${as_root[@]}" install /dev/stdin "$policy"
        fi
        install_packages "$service"
        if [[ -d /run/systemd/system && -e /usr/sbin/$service ]]; then
            "${as_root[@]}" systemctl disable "$service"
        fi
    done
)
